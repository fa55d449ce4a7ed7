"""Pictures of results. Each function draws on ``ax``, or on a new pyplot figure, and returns the Axes.

They need matplotlib: ``pip install "aoii-sparse[plot]"``.

>>> import aoii_sparse as aoii
>>> source, push = aoii.gallery.q3(), aoii.Push(1.0, k=3)
>>> sample_path(aoii.simulate(source, push, mu=1.0, seed=1, path=40)).get_xlabel()
'time'
>>> distribution(aoii.distribution(source, push, mu=1.0)).get_xlabel()
'age t'
>>> frontier(aoii.frontier(source, [0.1, 0.3], mu=1.0, kinds="pull")).get_ylabel()
'least mean AoII'
"""

from .budgets import frontier
from .canvas import save
from .fleets import allocation
from .laws import distribution
from .paths import sample_path
from .policies import policy
from .replays import replay
from .stays import stays
from .sweeps import convergence, curves

__all__ = [
    "allocation",
    "convergence",
    "curves",
    "distribution",
    "frontier",
    "policy",
    "replay",
    "sample_path",
    "save",
    "stays",
]
