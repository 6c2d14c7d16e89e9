"""Trials whose sizes and arms may follow their results. Each stage is tested alone, and the stages are combined."""
