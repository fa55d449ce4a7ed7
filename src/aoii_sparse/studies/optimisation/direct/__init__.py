"""Searches that ask for nothing but solutions, and so take any policy and link. They prove no bound."""
