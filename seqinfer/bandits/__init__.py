"""Batched bandits: their policies, the environments that those run in, and their tests."""
