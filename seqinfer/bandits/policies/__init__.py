"""The policies that a design file can name. `seqinfer.bandits.policy` says what one must give."""
