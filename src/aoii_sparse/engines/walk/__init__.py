"""Draw only the source's path, and carry the monitor's law along it. The cost does not grow with the wait."""

from .route import Walk

ROUTES = (Walk,)
