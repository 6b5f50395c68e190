"""Pickled fits name the paper's methods by these paths. The code is in `paper`."""
