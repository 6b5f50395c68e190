"""What is said about a finished fit: its summary, its uncertainty, and reasons to doubt it."""
