"""Designs that stop by a rule. Each has one module with its keys, its replay and its law; the rest they share."""
