"""The published method, sparse: one phase-type chain (β, A) per cycle, solved block by block."""

from .route import PerCycle

ROUTES = (PerCycle,)
