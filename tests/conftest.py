from functools import partial

import pytest
from hypothesis import HealthCheck, settings

from aoii_sparse.solver import watch

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def stopped_watch():
    """No time passes for the notices of long work, so what a test logs does not depend on the machine's speed."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(watch, "Watch", partial(watch.Watch, clock=lambda: 0.0))
        yield
