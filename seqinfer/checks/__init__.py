"""The assumptions that a result rests on, each checked against the trial. One module a check."""
