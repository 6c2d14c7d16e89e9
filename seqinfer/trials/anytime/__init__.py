"""A test with no rule at all: look whenever you like, and stop for any reason."""
