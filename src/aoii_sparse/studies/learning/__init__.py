"""Fitting a source to a log."""
