"""Monte Carlo prices of path payoffs."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from .._models.base import Model
from .._numerics import checks
from .._numerics.matrices import poison
from .._numerics.parameters import symmetrised
from .._transform.process import Wishart
from .arguments import as_model, path_count, prepare
from .averages import Estimate, RunningSums, estimate, merge
from .controls import checked_control
from .gradient import continuity
from .gradient.estimator import PlainRun, with_model_derivative
from .path_chunks import PathChunks
from .paths import Paths
from .sampler import Sampler

_CHUNK_ENTRIES = 2**20
_SAMPLES_PER_CONTROL = 20  # With fewer, the regression's own sampling error would matter.


def monte_carlo(
    model: Wishart | Model,
    payoff: Callable[[Paths], Any],
    times: Any,
    paths: int = 100_000,
    *,
    key: PRNGKeyArray,
    steps: Any = None,
    integral: bool = False,
    chunk: int | None = None,
    antithetic: bool = False,
    control: bool | tuple[Callable[[Paths], Any], Any] = False,
) -> Estimate:
    """The mean of a payoff over the paths of `simulate`, in memory that does not grow with them.

    The value has first derivatives with respect to every parameter of the model, in reverse mode,
    and derivatives with respect to what the payoff closes over, such as the spot or the strike.
    They need a continuous payoff. If one is seen to jump, as at a barrier, its derivative in the
    model raises `ValueError`, and one in a variable that moves the jump warns. Traced, both are
    NaN. Differentiating with respect to the times raises `TypeError`.

    Args:
        model: A `Wishart` or a model.
        payoff: Takes a chunk of `Paths` to an array with the path axis first. Further axes price
            several contracts at once. It does its own discounting.
        times: The times that the payoff looks at.
        paths: The number of paths.
        key: A JAX random key.
        steps: As in `simulate`.
        integral: As in `simulate`.
        chunk: The most paths to hold at once. It changes the result only by rounding.
        antithetic: As in `simulate`. `paths` and `chunk` must then be even.
        control: Control variates, on which the payoff is regressed. `True` takes puts on the
            model's assets, at their Fourier prices. A pair gives a second payoff and its exact
            mean, which may be an array.

    Returns:
        A named tuple of `value` and `standard_error`, each shaped like one path's payoff.

    Raises:
        ValueError: If the process is outside the Gindikin bound. Traced, the result is NaN.
    """
    return mean_payoff(
        model, payoff, times, paths, key, steps, integral, chunk, antithetic, control
    )


def mean_payoff(
    model: Any,
    payoff: Callable[[Paths], Any],
    times: Any,
    paths: int,
    key: PRNGKeyArray,
    steps: Any = None,
    integral: bool = False,
    chunk: int | None = None,
    antithetic: bool = False,
    control: Any = False,
    check_jumps: bool = True,
) -> Estimate:
    """`monte_carlo`. Without `check_jumps`, derivatives ignore any jumps in the payoff."""
    if not callable(payoff):
        raise ValueError(f"payoff must be a function of Paths, got {type(payoff).__name__}")
    model, group = symmetrised(as_model(model)), 2 if antithetic else 1
    fixed = jax.tree.map(lambda x: jax.lax.stop_gradient(x) if checks.is_traced(x) else x, model)
    sampler = prepare(fixed, times, key, steps, integral, antithetic)
    chunks = _chunks(sampler, paths, chunk, group)
    known = checked_control(control, fixed, sampler.times)
    samples = chunks.paths // group
    if known is not None and samples < _SAMPLES_PER_CONTROL * known.mean.size:
        least = _SAMPLES_PER_CONTROL * known.mean.size * group
        raise ValueError(f"paths must be at least {least} with these controls, got {paths}")

    watched = check_jumps and continuity.may_be_differentiated()

    def evaluate(sample: Paths) -> Array:
        return _values("payoff", payoff, sample, chunks.size)

    def include(state: tuple, first: Any) -> tuple:
        (sums, seen), sample = state, sampler.sample(first, chunks.size)
        y, x = evaluate(sample), None
        if watched:
            seen = continuity.witnesses(seen, first, sample, y)
        if known is not None:
            x = _values("the control's payoff", known.payoff, sample, chunks.size)
            if x.shape[1:] != known.mean.shape or jnp.iscomplexobj(x):
                raise ValueError(
                    f"the control's payoff must be real and shaped like its mean, "
                    f"{known.mean.shape} for each path, got {x.dtype} of shape {x.shape[1:]}"
                )
            x = x.reshape(len(x), -1)
        if antithetic:
            y, x = jax.tree.map(lambda z: (z[::2] + z[1::2]) / 2, (y, x))
        return merge(sums, y, x, chunks.wanted(first)[::group]), seen

    sums, seen = chunks.fold(include, (RunningSums(), None), sampler)
    value, error = estimate(sums, float(samples), None if known is None else known.mean.ravel())
    search = None if seen is None else continuity.search(payoff, seen, sampler.times)
    if search is not None:
        value += continuity.with_own_derivatives_checked(search, value)
    if checks.is_traced(model):
        exact = steps is None and not sampler.integrate
        value += with_model_derivative(
            model, PlainRun(evaluate, value, sampler, chunks, exact, search)
        )
    # A payoff that ignores NaN, as an indicator does, must not hide a bad model.
    return Estimate(poison(value, sampler.valid), poison(error, sampler.valid))


def _chunks(sampler: Sampler, paths: Any, size: Any, group: int) -> PathChunks:
    paths = path_count("paths", paths, 2 * group)
    if size is None:
        entries = sum(plan.L0.size for plan in sampler.plans) * len(sampler.times)
        size = min(max(_CHUNK_ENTRIES // entries, 64), 2**15) // 2 * 2
    size = min(path_count("chunk", size, 1), paths)
    for name, number in (("paths", paths), ("chunk", size)):
        if number % group:
            raise ValueError(f"{name} must be even with antithetic=True, got {number}")
    return PathChunks(paths, size)


def _values(name: str, payoff: Callable[[Paths], Any], sample: Paths, size: int) -> Array:
    values = jnp.asarray(payoff(sample))
    if values.shape[:1] != (size,):
        raise ValueError(
            f"{name} must return one value for each of the {size} paths it is given, along "
            f"the first axis, got shape {values.shape}"
        )
    return values.astype(jnp.result_type(values, sample.times))
