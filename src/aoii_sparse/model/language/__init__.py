"""Expressions in PRISM's language, which models and observations share.

``tokens`` and ``expressions`` parse them, and ``evaluation`` works them out at every state of a source.
"""
