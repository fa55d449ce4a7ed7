"""Rational fits that several engines share: of thresholds, between request rates, and of Laplace transforms."""
