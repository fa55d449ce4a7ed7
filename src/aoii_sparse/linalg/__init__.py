"""Linear algebra for Markov generators. Nothing here knows of AoII."""
