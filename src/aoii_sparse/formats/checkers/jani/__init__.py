"""A JANI model, written again in a form to which Storm gives the meaning of JANI's specification.

``terms`` and ``scope`` give expressions their meaning, and ``translation`` writes the model for Storm.
"""
