"""The usual ways to sample, side by side under one budget."""
