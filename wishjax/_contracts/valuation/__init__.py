"""Values and Greeks of a list of contracts, by transforms or on shared paths."""
