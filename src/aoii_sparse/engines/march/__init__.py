"""Thresholds by pairs, over any link: the age of a spell and the timer of a transmission then run side by side.

Up to the last finite limit, a spell is followed by a march in its age, on finer and finer meshes. Beyond that limit
its age no longer matters, and the rest of it is one linear solve.
"""

from .route import March

ROUTES = (March,)
