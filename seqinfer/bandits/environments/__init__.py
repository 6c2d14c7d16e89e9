"""Where a bandit's outcomes come from when its policy is run again."""
