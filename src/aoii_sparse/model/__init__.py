"""The problem and its answer: sources, policies and solutions."""
