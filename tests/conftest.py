import jax

jax.config.update("jax_enable_x64", True)
# The suite's time is compile time, and its arrays are small.
jax.config.update("jax_disable_most_optimizations", True)
