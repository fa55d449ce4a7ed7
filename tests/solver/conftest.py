import pytest

from aoii_sparse.engines import march
from aoii_sparse.engines.contract.route import Route
from aoii_sparse.model.kinds import Polling
from aoii_sparse.solver import planner


@pytest.fixture(
    params=[
        route
        for route in planner.ROUTES
        if route.kind is not Polling and route.answer is not Route.answer and not route.at_rest
        if route not in march.ROUTES  # those take thresholds by pairs alone
    ],
    ids=lambda route: route.__name__,
)
def route(request, monkeypatch):
    """Each route to an answer in turn, as the only one that ``solve`` has. ``test_polling.py`` has the rest."""
    monkeypatch.setattr(planner, "ROUTES", (request.param,))
    return request.param
