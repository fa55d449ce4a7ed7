"""One module per command, named after it. Its docstring is the help; it defines ``configure`` and ``execute``."""
