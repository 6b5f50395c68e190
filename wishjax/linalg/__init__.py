"""Matrix functions: batched, differentiable and in pure JAX."""
