"""A bandit's tests. `base` says what one must give."""
