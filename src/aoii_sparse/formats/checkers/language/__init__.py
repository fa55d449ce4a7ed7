"""PRISM's language, read as PRISM reads it and written again in a form to which Storm gives the same meaning.

``composition`` and ``program`` parse, on top of ``model/language/``. ``terms`` and ``scope`` give expressions their
meaning, and ``translation`` writes the program for Storm. None of them imports Storm, NumPy or SciPy.
"""
