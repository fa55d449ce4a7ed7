"""Uniformization: step panels of cycles through the states they reach. The cost does not depend on k."""

from .polls import PollReturns
from .returns import ReturnTable
from .rows import PullRows, PushRows

ROUTES = (ReturnTable, PushRows, PullRows, PollReturns)
