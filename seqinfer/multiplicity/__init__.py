"""Holding an error rate over several tests."""
