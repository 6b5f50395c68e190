"""Minimisation with an optax optimiser."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from ..loss import Loss, Objective
from .optax_adapter import adapted, states_of
from .run import Run, negligible


class OptaxState(NamedTuple):
    """Unconstrained coordinates, and the optimiser's own state."""

    x: Float[Array, " size"]
    optimizer: Any


class Gradient(eqx.Module):
    optimizer: Any = eqx.field(static=True)
    effort: int = eqx.field(static=True, default=6)  # Steps for each unit of a search's budget

    def __check_init__(self) -> None:
        if not isinstance(self.optimizer, optax.GradientTransformation | optax.MultiSteps):
            raise ValueError(
                f"optimizer must be an optax optimiser like optax.lbfgs(), got {self.optimizer!r}"
            )

    def prepared(self, objectives: Sequence[Objective]) -> tuple[Objective, ...]:
        """The objectives as this optimiser takes them."""
        return jax.device_put(tuple(objective.trimmed() for objective in objectives))

    def init(self, x: Array) -> OptaxState:
        state = OptaxState(x, adapted(self.optimizer, len(x), x.dtype).init(x))
        # Weakly typed scalars in a fresh state would make the second step compile again.
        return jax.tree.map(lambda a: jnp.asarray(a, jnp.result_type(a)), state)

    def step(self, loss: Loss, state: OptaxState) -> tuple[OptaxState, Any, Any]:
        """The next state, and the loss and gradient at this one."""

        @jax.jit
        def f(x: Array) -> Array:
            return jnp.nan_to_num(loss(x), nan=jnp.inf, posinf=jnp.inf)

        x, searched = state.x, _final_line_search(state.optimizer)
        if searched is None:
            value, gradient = jax.value_and_grad(f)(x)
        else:
            value, gradient = optax.value_and_grad_from_state(f)(x, state=searched)
        update = adapted(self.optimizer, len(x), x.dtype).update
        updates, optimizer = update(gradient, state.optimizer, x, value, f)
        moved = OptaxState(x + updates, optimizer)
        return jax.tree.map(lambda a, b: jnp.asarray(a, b.dtype), moved, state), value, gradient

    def run(self, loss: Loss, x: Array, budget: Array) -> Run:
        def step(carry: tuple) -> tuple:
            run, state, previous, quiet = carry
            moved, value, gradient = self.step(loss, state)
            same = jnp.abs(value - previous) <= negligible(value, 1e-7)
            quiet = jnp.where(same, quiet + ~_is_accumulating(state.optimizer), 0)
            # Tiny steps alone may only mean a tiny learning rate.
            flat = jnp.sum(gradient**2) <= 1e-2 * value + 1e-8
            run = run.after(value < run.loss, state.x, value, loss.misfit_in(value, state.x))
            return run._replace(converged=(quiet >= 10) & flat), moved, value, quiet

        def pending(carry: tuple) -> Array:
            run, _, value, _ = carry
            return jnp.isfinite(value) & ~run.converged & (run.steps < budget)

        start = Run.at(x), self.init(x), jnp.zeros((), x.dtype), jnp.int32(0)
        return jax.lax.while_loop(pending, step, start)[0]


def _final_line_search(state: Any) -> Any:
    """The state of a line search that knows the loss and gradient at the new point, if any.

    It must end the chain: whatever follows it or wraps it may step to another point.
    """
    while type(state) is tuple and state:
        state = state[-1]
    searches = optax.ScaleByZoomLinesearchState, optax.ScaleByBacktrackingLinesearchState
    return state if isinstance(state, searches) and state.grad is not None else None


def _is_accumulating(state: Any) -> Array:
    """Whether the last step only collected a gradient, so that its lack of gain says nothing."""
    counts = [own.mini_step for own in states_of(optax.MultiStepsState, state)]
    counts += [own.count for own in states_of(optax.ApplyEvery, state)]
    return jnp.asarray(sum(counts) > 0)
