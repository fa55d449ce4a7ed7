"""Probing: the returns to many states from one vector, at a cost that is linear in N.

All that is quadratic in the other engines is the returns to each state. States that seldom reach each other share a
*colour*, and one column finds the returns to them all, with some noise. A second table with half as many colours, the
*witness*, shows how much. With a colour for each state there is none.
"""

from .laplace import TransformProbes
from .polls import PollProbes
from .route import PullProbes, PushProbes, SendingProbes

ROUTES = (PushProbes, PullProbes, SendingProbes, PollProbes, TransformProbes)
