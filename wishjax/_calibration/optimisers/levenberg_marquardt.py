"""The Levenberg–Marquardt method."""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._xla.platforms import full_precision
from ..loss import Expansion, Loss, Objective
from .run import Run, negligible

_WINDOW = 25
_MEMORY = 4
_SMALL = 32  # Up to this size LAPACK takes longer to load than it saves in a whole fit.


class _State(NamedTuple):
    run: Run
    x: Array  # Where the method stands, which may be a little above the best point
    here: Expansion  # Of the loss at x
    data_gram: Array  # The part of `here.gram` that comes from the data
    trial: Array
    promise: Array  # What the expansion says that the step to `trial` gains
    damping: Array
    quiet: Array  # Steps in a row that promised next to nothing
    visited: Array  # The loss at the last few points that it stood on
    recent: Array  # The best loss at each of the last `_WINDOW` steps


class LevenbergMarquardt(eqx.Module):
    """Damped Newton steps on the Gauss–Newton Hessian.

    A step is taken if it beats any of the last few points, not only the latest. It may then leave
    the floor of a curved valley, to which the next step returns, and so crosses the valley sooner.

    A run has converged when three steps in a row promise less than 1e-5 of the loss, or when it
    stalls.
    """

    effort: int = eqx.field(static=True, default=1)  # Steps for each unit of a search's budget
    # It has converged if `_WINDOW` steps gain less than this share of the loss.
    stall: float = eqx.field(static=True, default=2e-4)

    def prepared(self, objectives: Sequence[Objective]) -> tuple[Objective, ...]:
        """The objectives as this optimiser takes them."""
        return tuple(objectives)

    @full_precision
    def run(self, loss: Loss, x: Array, budget: Array) -> Run:
        def step(state: _State) -> _State:
            run, trial, first = state.run, state.trial, state.run.steps == 0
            new, misfit = loss.expanded(trial)
            value = jnp.where(jnp.isfinite(new.gram.sum()), new.value, jnp.nan)
            # Near a good fit the first step is nearly Gauss–Newton's.
            damping = jnp.where(
                first,
                jnp.clip(0.1 * value, 1e-6, 1),
                _adapted(state.damping, state.here.value - value, state.promise),
            )
            visited = jnp.where(first, value, jnp.append(state.visited[1:], value))
            x, here, data_gram, visited = jax.tree.map(
                lambda a, b: jnp.where(value < state.visited.max(), a, b),
                (trial, new, misfit.gram * (new.value / misfit.value), visited),
                (state.x, state.here, state.data_gram, state.visited),
            )
            move = _move(here, damping)
            promise = move @ (damping * move - here.gradient)
            run = run.after(value < run.loss, trial, value, misfit.value)

            quiet = jnp.where(promise <= negligible(run.loss, 1e-5), state.quiet + 1, 0)
            # Stop when many steps gain little: the optimum may lie at infinity, as ever faster
            # mean reversion does.
            creeping = state.recent[0] - run.loss <= negligible(run.loss, self.stall)
            converged = ((quiet >= 3) | creeping) & jnp.isfinite(run.loss)
            run = run._replace(converged=converged)
            recent = jnp.append(state.recent[1:], run.loss)
            return _State(
                run, x, here, data_gram, x + move, promise, damping, quiet, visited, recent
            )

        def pending(state: _State) -> Array:
            run = state.run
            alive = jnp.isfinite(run.loss) & ~run.converged
            return (run.steps == 0) | (alive & (run.steps < budget))

        run, one = Run.at(x), jnp.ones((), x.dtype)
        none = Expansion(run.loss, jnp.zeros_like(x), jnp.zeros(2 * x.shape, x.dtype))
        visited, recent = (jnp.full(size, run.loss) for size in (_MEMORY, _WINDOW))
        start = _State(
            run, x, none, none.gram * jnp.nan, x, one, one, jnp.int32(0), visited, recent
        )
        end = jax.lax.while_loop(pending, step, start)
        return end.run._replace(grams=jnp.stack([end.data_gram, end.here.gram]))


def _adapted(damping: Array, gain: Array, promise: Array) -> Array:
    """Less damping after a step that kept most of its promise, and more after one that failed."""
    factor = jnp.where(gain > 0.75 * promise, 1 / 3, 1)
    return jnp.clip(damping * jnp.where(gain >= 0.01 * promise, factor, 2.5), 1e-12, 1e30)


def _move(loss: Expansion, damping: Array) -> Array:
    damped = loss.gram + damping * np.eye(len(loss.gram), dtype=damping.dtype)
    if len(damped) > _SMALL:
        lower = jax.lax.linalg.cholesky(damped, symmetrize_input=False)
        return -jax.scipy.linalg.cho_solve((lower, True), loss.gradient)

    def eliminate(k: Array, table: Array) -> Array:
        """Gauss–Jordan. A positive definite matrix needs no exchange of rows."""
        row = table[k] / jnp.where(table[k, k] > 0, table[k, k], jnp.nan)
        return jnp.where(np.arange(len(table))[:, None] == k, row, table - table[:, k, None] * row)

    table = jnp.column_stack([damped, -loss.gradient])
    return jax.lax.fori_loop(0, len(table), eliminate, table)[:, -1]
