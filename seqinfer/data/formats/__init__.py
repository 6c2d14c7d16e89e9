"""Tables that are not delimited text, each read by a library."""
