import pytest

from aoii_sparse.engines.contract.route import Route
from aoii_sparse.solver import planner


def _is_plain(route):
    """Whether it takes a plain source and an exponential delay, to eight digits."""
    return not route.at_rest and route.__name__ not in ("SendingProbes", "Walk")


@pytest.fixture(
    params=[route for route in planner.ROUTES if route.answer is not Route.answer and _is_plain(route)],
    ids=lambda route: route.__name__,
)
def route(request, monkeypatch):
    """Each route to cycles in turn, as the only one that ``solve`` has."""
    monkeypatch.setattr(planner, "ROUTES", (request.param,))
    return request.param
