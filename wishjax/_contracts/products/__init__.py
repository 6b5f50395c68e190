"""One file for each kind of contract."""
