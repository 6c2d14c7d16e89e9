"""From numbers on the scale of the analysis to the sections of a result: in the user's units, and rounded."""
