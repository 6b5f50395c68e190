"""What a file does not state, inferred from its prices: forwards, exercise and bad rows."""
