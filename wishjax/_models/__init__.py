"""Models. Each turns the argument of its transform into a Riccati problem."""
