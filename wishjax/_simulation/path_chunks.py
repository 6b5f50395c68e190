"""Going through many paths a chunk at a time."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from .._numerics import checks

Carry = TypeVar("Carry")


class PathChunks(eqx.Module):
    """`paths` paths in chunks of one `size`. The last chunk may run past the end."""

    paths: int = eqx.field(static=True)
    size: int = eqx.field(static=True)

    def wanted(self, first: Any) -> Bool[Array, " size"]:
        """Which paths of the chunk that starts at path `first` lie before the end."""
        return np.arange(self.size, dtype=np.uint32) < np.uint32(self.paths) - first

    def fold(self, include: Callable[[Carry, Any], Carry], state: Carry, inputs: Any) -> Carry:
        """Run `state = include(state, first)` for the first path of each chunk, from zeros.

        `inputs` are arrays that `include` uses. While they and the state are concrete the loop
        runs in Python, so that a new payoff does not compile the simulation again.
        """
        done = 0
        while done < self.paths and not checks.is_traced(inputs, state):
            state, done = jax.block_until_ready(include(state, np.uint32(done))), done + self.size
        if done >= self.paths:
            return state
        if done == 0:
            state = jax.tree.map(jnp.zeros_like, jax.eval_shape(include, state, np.uint32(0)))
        firsts = jnp.arange(done, self.paths, self.size, dtype=jnp.uint32)
        return jax.lax.scan(jax.checkpoint(lambda s, i: (include(s, i), None)), state, firsts)[0]
