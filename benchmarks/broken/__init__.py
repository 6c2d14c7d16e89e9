"""Trials that break an assumption as real ones do. The simulators here import nothing from seqinfer."""
