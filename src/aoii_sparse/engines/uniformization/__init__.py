"""Uniformization: step panels of cycles through the states they reach. The cost does not depend on k."""

from .returns import ReturnTable
from .rows import PullRows, PushRows

ROUTES = (ReturnTable, PushRows, PullRows)
