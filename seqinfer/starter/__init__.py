"""A commented design file to start from, for `seqinfer init`."""
