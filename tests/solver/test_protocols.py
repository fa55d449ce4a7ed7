"""The core on protocols that no accelerator knows."""

import pytest
from protocols import RESULTS, expected, link_rows, problem_of, row_id
from shared import needs_shared

import aoii_sparse as aoii

METHODS = ("blocks", "resolvent", "uniformization")


def results(solution):
    return [getattr(solution, name) for name in RESULTS]


@needs_shared
@pytest.mark.parametrize("row", link_rows(), ids=row_id)
def test_reference_rows(row):
    source, policy, delay = problem_of(row)
    assert results(aoii.solve(source, policy, delay=delay)) == pytest.approx(expected(row), rel=1e-8, abs=0)
