"""The best policy under a budget."""
