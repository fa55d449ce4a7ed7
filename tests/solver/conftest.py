import pytest

from aoii_sparse.solver import choice


@pytest.fixture(params=choice.ROUTES, ids=lambda route: route.__name__)
def route(request, monkeypatch):
    """Each route in turn, as the only one that ``solve`` has."""
    monkeypatch.setattr(choice, "ROUTES", (request.param,))
    return request.param
