import pytest
from logs import log_of

import aoii_sparse as aoii


def test_a_rate_is_moves_over_time_and_a_last_stay_adds_only_time():
    fit = aoii.fit(log_of([(0, 0, "up"), (0, 3, "down"), (0, 4, "up"), (1, 0, "up")], until=10))
    assert fit.source.names == ("down", "up")
    assert fit.table["rate"] == pytest.approx([1, 1 / 19])
