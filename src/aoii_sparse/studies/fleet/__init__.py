"""One sampling budget for many sources."""
