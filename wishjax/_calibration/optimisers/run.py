"""One run of an optimiser, as a compiled loop."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._runtime.programs import program
from ..loss import Loss

HISTORY = 2048  # Steps of one run whose misfit is recorded


class Run(NamedTuple):
    """The best point so far. The loss is infinite if no point had a finite one."""

    x: Float[Array, " size"]
    loss: Float[Array, ""]
    misfit: Float[Array, ""]
    # JᵀJ of the data's share of the loss, and of the whole loss. NaN if unknown.
    grams: Float[Array, "2 size size"]
    converged: Bool[Array, ""]
    steps: Int[Array, ""]
    history: Float[Array, " history"]  # The misfit after each step

    @classmethod
    def at(cls, x: Array) -> "Run":
        loss = jnp.full((), jnp.inf, x.dtype)
        history = jnp.full(HISTORY, loss)
        grams = jnp.full((2, len(x), len(x)), jnp.nan, x.dtype)
        return cls(x, loss, loss, grams, jnp.asarray(False), jnp.int32(0), history)

    def after(self, accept: Array, x: Array, loss: Array, misfit: Array) -> "Run":
        """The run after a step to `x`, which becomes its best point if it is accepted."""
        x, loss, misfit = (
            jnp.where(accept, new, old) for new, old in zip((x, loss, misfit), self, strict=False)
        )
        history = self.history.at[jnp.minimum(self.steps, HISTORY - 1)].set(misfit)
        return self._replace(x=x, loss=loss, misfit=misfit, steps=self.steps + 1, history=history)


def negligible(loss: Array, relative: float) -> Array:
    """A change in the loss that is not worth another step."""
    eps = float(np.finfo(loss.dtype).eps)
    return max(relative, 100 * eps) * loss + 1e3 * eps


@program
def descend(solver: Any, loss: Loss, x: Array, budget: Array) -> Run:
    """At most `budget` steps from `x`. The budget is traced, so all runs share one compilation."""
    return solver.run(loss, x, budget)
