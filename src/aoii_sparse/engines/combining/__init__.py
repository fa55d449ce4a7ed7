"""From the cycles of a plain source to the answer, with a bound on its error."""
