"""Resolvents G = (S - Q)⁻¹ shared by all cycles. The cost does not depend on stiffness.

Removing state i is a rank-one correction:

    x (S - T_i)⁻¹ = xG - (xG)_i G_i / G_ii        b_i (S - T_i)⁻¹ = G_i / G_ii - e_i
"""

from .dense import DenseInverse
from .laplace import Laplace
from .polls import PollShifts
from .pull import PullShifts
from .push import PushShifts
from .squaring import Squaring

ROUTES = (DenseInverse, Squaring, PushShifts, PullShifts, PollShifts, Laplace)
