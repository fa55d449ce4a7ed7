"""The exact method for any partition and any protocol. The other engines are accelerators for push and pull.

A *mode* is a stage with the estimate that the monitor holds, and with the sample under way if that can go stale. Each
state has a row of *lanes*, a few for each mode. Their stationary values z give the sampling rate. In a stationary
process the mean age equals the mean time τ that is still to come before agreement, so AoII is the mean of τ under z.
"""

from .ageing.route import SpellMarch
from .resting import AlwaysRight, AtRest
from .routes import Eliminated, Factorised, Swept
from .survival import SpellLaplace, SpellTicks

ROUTES = (AlwaysRight, AtRest, Eliminated, Swept, Factorised, SpellTicks, SpellLaplace, SpellMarch)
