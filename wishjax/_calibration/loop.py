"""The optax loop as an init/step pair."""

from typing import Any, Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._numerics import checks
from .._transform.method import Method
from . import auto
from .choices import Choices
from .loss import Loss
from .optimisers.gradient import Gradient, OptaxState
from .posing import pose
from .targets.combined import targets


class CalibrationLoop:
    """The pieces of `calibrate`, for a loop of your own from one starting point.

    Args:
        quotes: What to fit, as for `calibrate`.
        optimizer: An optax optimiser, as for `calibrate`.
        **options: Any others of `calibrate` that say what is fitted or what may move, and `seed`.
            With `auto`, the model is the largest that `calibrate` would try.
    """

    def __init__(
        self,
        quotes: Any,
        optimizer: Any,
        *,
        weights: Any = None,
        error: Literal["vol", "price"] = "vol",
        method: Method | None = None,
        **options: Any,
    ) -> None:
        choices = Choices(weights, error, method, optimizer=optimizer, **options)
        self._solver, found = Gradient(optimizer), targets(quotes, choices)
        found = found.without(found.outliers() if choices.resists_outliers else ())
        choices = auto.candidates(found, choices)[-1] if choices.auto else choices
        # No exact pricer checks the user's loop, so it runs on the full quadrature.
        problem = pose(found, choices, "all")
        if choices.clock == "parts":
            problem = problem.with_part_clocks(problem.family.starts)
        self._target, self._family, self._loss = found.main, problem.family, problem.loss
        jax.eval_shape(self.init)  # Refuses an optimiser that cannot be used.

    def init(self) -> OptaxState:
        """The first state: a pytree whose field `x` holds the unconstrained coordinates."""
        return self._solver.init(jnp.asarray(self._family.starts[0]))

    def step(self, state: OptaxState) -> tuple[OptaxState, Float[Array, ""]]:
        """The next state, and the weighted root mean squared error at this one.

        It is pure and compiled, so it also works inside `jit`, `scan` and `vmap`.
        """
        state, misfit = _step(self._solver, self._loss, state)
        return state, self._target.rmse(misfit)

    def model(self, state: OptaxState) -> Any:
        """The model at a state."""
        if checks.is_traced(state.x):
            return self._family.traced_model(state.x)
        return self._family.model(state.x)


@jax.jit
def _step(solver: Gradient, loss: Loss, state: OptaxState) -> tuple[OptaxState, Array]:
    moved, value, _ = solver.step(loss, state)
    return moved, loss.misfit_in(value, state.x)
