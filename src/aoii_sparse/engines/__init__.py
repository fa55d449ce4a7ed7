"""The engines. Each offers routes of one shape (``base.Route``), and knows nothing of the others."""
