"""Searches on exact solutions: for a value of each observed value, and for thresholds by pairs."""
