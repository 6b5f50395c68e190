"""Checks of the arguments that `simulate` and `monte_carlo` share."""

import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._models.base import Model, OneProcess
from .._models.forward_rates import moves_forward_rates
from .._numerics import checks
from .._transform.process import Wishart
from .._xla.lasting import without_derivative
from .._xla.platforms import full_precision
from .grid import default_steps
from .plan import plan
from .rate_factors import with_rate_factors
from .sampler import Sampler

_MOST_STEPS = 10_000_000
_MOST_PATHS = 2**31


class _Bare(OneProcess):
    """A process as a model with no prices."""

    process: Wishart

    def meanings(self) -> dict[str, str]:
        return {}


def as_model(model: Any) -> Model:
    checks.instance("model", model, Wishart, Model)
    model = _Bare(model) if isinstance(model, Wishart) else model
    for component in model.components():
        checks.instance("model", component.model, OneProcess)
    return with_rate_factors(model) if moves_forward_rates(model) else model


def prepare(
    model: Any, times: Any, key: Any, steps: Any, integral: bool, antithetic: bool
) -> Sampler:
    """Check the arguments, and plan the steps of each component."""
    model = as_model(model)
    parts = [component.model for component in model.components()]
    times = without_derivative(
        _times(times, model.dtype),
        "a simulation has no derivative with respect to the times. Take central differences with "
        "the same key and steps",
    )
    for number, part in enumerate(parts):
        where = f" part {number}" if len(parts) > 1 else ""
        times = _inside_bound(times, part.process, where)
    integrate = bool(integral) or any(p.loadings() or p.short_rate() for p in parts)
    given = None if steps is None else _steps(steps, times)
    seed = _seed(key)
    valid, safe, readings = own_times(model, times, given)
    plans = []
    for part, own in zip(safe, readings, strict=True):
        if given is not None:
            steps = given
        elif integrate or (part.process.alpha is None and part.process.d > 1):
            steps = default_steps(part, own, len(parts))
        else:
            steps = np.ones(times.shape, times.dtype)
        valid, counts = step_counts(valid, own, _few_enough(steps))
        plans.append(plan(part, own, counts))
    paired = jnp.asarray(bool(antithetic))
    return Sampler(model, jnp.asarray(times), tuple(plans), valid, seed, paired, integrate)


def path_count(name: str, value: Any, least: int) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        hint = "that is static under jit" if checks.is_traced(value) else "such as 10_000"
        raise ValueError(f"{name} must be an integer {hint}, got {value!r}") from None
    if not least <= number <= _MOST_PATHS:
        raise ValueError(f"{name} must be between {least} and {_MOST_PATHS:,}, got {number}")
    return number


@jax.jit
def own_times(model: Model, times: Array, steps: Any) -> tuple[Array, list, list]:
    """Whether all inputs are finite, and each component's model and times, zeroed if not."""
    valid = jnp.array([jnp.isfinite(x).all() for x in jax.tree.leaves((model, times, steps))]).all()
    parts, clocks = zip(*model.components(), strict=True)
    # LAPACK is spared the NaN of a bad member, on which an SVD may never return.
    found = list(parts), [clock(times) for clock in clocks]
    return valid, *jax.tree.map(lambda x: jnp.where(valid, x, 0), found)


@jax.jit
def step_counts(valid: Array, times: Array, steps: Array) -> tuple[Array, Array]:
    valid &= jnp.isfinite(steps).all()
    return valid, jnp.where(valid & (jnp.diff(times, prepend=0) > 0), steps, 0).astype(jnp.int32)


def _times(times: Any, dtype: np.dtype) -> Any:
    times = checks.non_negative("times", times, dtype)
    if times.ndim > 1 or times.size == 0:
        raise ValueError(f"times must be a non-empty 1-D array, got shape {times.shape}")
    times = times.reshape(-1)
    ordered = checks.namespace(times).diff(times, prepend=0) >= 0
    return checks.require("times", times, ordered, "in increasing order")


def _steps(steps: Any, times: Any) -> Any:
    steps = checks.array("steps", steps, times.dtype)
    if steps.shape not in ((), times.shape):
        raise ValueError(f"steps must be one number or have shape {times.shape}, got {steps.shape}")
    steps = checks.require("steps", steps, (steps >= 1) & (steps % 1 == 0), "a positive integer")
    return checks.namespace(steps).broadcast_to(steps, times.shape)


def _few_enough(steps: Any) -> Any:
    total = checks.namespace(steps).asarray(steps).sum()
    return checks.constrain(
        steps,
        total <= _MOST_STEPS,
        lambda: (
            f"a path must take at most {_MOST_STEPS:,} steps, got {total:.3g}; "
            "shorten times or pass fewer steps"
        ),
    )


def holds_seed(tree: Any) -> bool:
    """Whether a simulation's seed is among the leaves, as in the pullback of `monte_carlo`."""
    kinds = ((getattr(x, "dtype", None), np.shape(x)) for x in jax.tree.leaves(tree))
    return any(shape == (2,) and dtype == np.uint32 for dtype, shape in kinds)


def _seed(key: Any) -> Array:
    try:
        return jax.random.bits(key, (2,), jnp.uint32)
    except (TypeError, ValueError) as error:
        raise ValueError(f"key must be one key, as from jax.random.key(0), got {key!r}") from error


@full_precision
def _inside_bound(times: Any, process: Wishart, where: str) -> Any:
    """`times`, after checking the Gindikin bound, even for a process with `gindikin=False`."""
    xp, bound = checks.namespace(process), process.d - 1
    if process.alpha is not None:
        excess = xp.asarray(process.alpha) - bound
        ok = excess >= 0
    else:
        b, Q = xp.asarray(process.b), xp.asarray(process.Q)
        excess = b - bound * Q.T @ Q
        ok = checks.semidefinite(excess, checks.slack(Q.dtype) * abs(b).max())

    def refusal() -> str:
        if process.alpha is not None:
            wanted = f"alpha must be at least d - 1 = {bound}, got {process.alpha:.6g}"
        else:
            least = np.linalg.eigvalsh(excess)[0]
            wanted = f"b - (d - 1) QᵀQ must be positive semidefinite, got eigenvalue {least:.6g}"
        return (
            f"to simulate{where}, {wanted}. Outside this Gindikin bound the formulas give prices, "
            "but no process stands behind them. Calibrate with gindikin=True, or with auto=True "
            "for a close fit"
        )

    return checks.constrain(times, ok, refusal)
