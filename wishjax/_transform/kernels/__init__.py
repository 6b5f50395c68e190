"""The fast methods, among which the engine picks by the size of the state."""
