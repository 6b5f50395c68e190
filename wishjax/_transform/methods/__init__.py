"""Ways to solve the Riccati equation. Each is a `Method`."""
