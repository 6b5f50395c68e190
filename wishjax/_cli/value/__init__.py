"""`wishjax value`."""
