"""Option quotes and yield curves, and the files they come in. Knows no model."""
