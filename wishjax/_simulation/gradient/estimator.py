"""The gradient of a mean payoff, and how it is attached to the Monte Carlo value.

The value comes from the plain paths. Its derivative with respect to the model comes from a second,
weighted simulation, which runs only in the backward pass.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._models.base import Model
from ..._numerics import checks
from ..._xla.lasting import sealed, without_derivative
from ..arguments import own_times, step_counts
from ..grid import default_steps
from ..intervals import ComponentPaths, history
from ..noise import Noise
from ..path_chunks import PathChunks
from ..paths import Paths, assemble
from ..sampler import Sampler, blocks, paths_first
from .coefficients import GradientPlan, gradient_plan
from .continuity import Search, has_jump
from .draw import weighted_draw
from .walk import weighted_walk

_FIRST_ORDER = (
    "monte_carlo has first derivatives with respect to the model, and no higher or mixed ones. "
    "Take differences of gradients with the same key and steps"
)
_JUMPS = (
    "the payoff jumps, as a digital or a barrier does, and its derivative along the paths would "
    "leave that out. To differentiate it with respect to the model, replace each step by a narrow "
    "ramp"
)


class PlainRun(NamedTuple):
    """The plain simulation whose value is to be differentiated.

    `exact` says that it took one exact step in each interval. The derivative is not exact, so it
    then needs more steps.
    """

    payoff: Callable[[Paths], Array]
    value: Array
    sampler: Sampler
    chunks: PathChunks
    exact: bool
    search: Search | None


def with_model_derivative(model: Model, run: PlainRun) -> Array:
    """Zeros shaped like the value, whose derivative is that of the mean payoff in `model`."""
    example = jax.eval_shape(lambda: run.sampler.sample(jnp.uint32(0), run.chunks.size))
    payoff = eqx.filter_closure_convert(run.payoff, example)
    run = run._replace(payoff=payoff, value=lax.stop_gradient(run.value))
    return sealed(lambda: _dispatch(model, run))


@eqx.filter_custom_jvp
def _dispatch(_: Model, run: PlainRun) -> Array:
    return jnp.zeros_like(run.value)


@_dispatch.def_jvp
def _dispatch_jvp(primals: tuple[Model, PlainRun], tangents: tuple) -> tuple[Array, Array]:
    """A derivative in what the payoff closes over needs no second simulation, in either mode."""
    model, run = primals
    # Inside a loop JAX drops operations whose results are unused, so the zeros pass through the
    # guard against higher derivatives too.
    model, zeros = without_derivative((model, jnp.zeros_like(run.value)), _FIRST_ORDER)
    if not jax.tree.leaves(tangents[0]):
        return zeros, zeros
    run = without_derivative(run, _FIRST_ORDER)
    return eqx.filter_jvp(lambda m: _reversible(m, run), (model,), (tangents[0],))


@eqx.filter_custom_vjp
def _reversible(_: Model, run: PlainRun) -> Array:
    return jnp.zeros_like(run.value)


@_reversible.def_fwd
def _reversible_forward(_perturbed: Any, _: Model, run: PlainRun) -> tuple[Array, None]:
    return jnp.zeros_like(run.value), None


@_reversible.def_bwd
def _backward(_: None, cotangent: Array, _perturbed: Any, model: Model, run: PlainRun) -> Model:
    return model_gradient(model, run, cotangent)


def model_gradient(model: Model, run: PlainRun, cotangent: Array) -> Model:
    """The gradient in `model` of the mean payoff, whose entries are weighted by `cotangent`."""
    sampler, chunks = run.sampler, run.chunks
    scale = jnp.asarray(1 / chunks.paths, model.dtype)
    if run.search is not None:
        scale = checks.constrain(scale, ~has_jump(run.search, cotangent), lambda: _JUMPS)
    counts = [plan.counts for plan in sampler.plans]
    if run.exact:
        _, (part,), (times,) = own_times(model, sampler.times, None)
        counts = [step_counts(sampler.valid, times, default_steps(part, times, 1))[1]]

    def planned(model: Model) -> tuple[Model, list[GradientPlan]]:
        _, parts, times = own_times(model, sampler.times, None)
        own = zip(parts, times, counts, strict=True)
        return model, [gradient_plan(*x, len(parts)) for x in own]

    plans, pull_plans = eqx.filter_vjp(planned, model)

    def include(total: Any, first: Any) -> Any:
        def sample(plans: tuple[Model, list[GradientPlan]]) -> tuple:
            found = [
                _run(plan, sampler.noise(number, first), chunks.size, sampler.integrate)
                for number, plan in enumerate(plans[1])
            ]
            return _assemble(plans[0], sampler.times, found)

        (mirrored, weight), pull_sample = eqx.filter_vjp(sample, plans)
        values, pull_payoff = jax.vjp(lambda both: [run.payoff(x) for x in both], mirrored)
        of_values, of_weight = _weigh(values, weight, run.value, cotangent, chunks.wanted(first))
        return _added(total, pull_sample((pull_payoff(of_values)[0], of_weight))[0])

    zeros = jax.tree.map(jnp.zeros_like, eqx.filter(plans, eqx.is_inexact_array))
    total = chunks.fold(include, zeros, (plans, run, cotangent))
    return pull_plans(jax.tree.map(lambda x: x * scale, total))[0]


@eqx.filter_jit
def _run(
    planned: GradientPlan, noise: Noise, paths: int, integrate: bool
) -> tuple[ComponentPaths, Array]:
    """One component's weighted paths. The weights' derivatives are the likelihood scores."""
    # The backward pass holds several times as much for each path as the plain simulation does.
    numbers = blocks(noise.path, paths, 4 * planned.plan.L0.size)
    states, weight = weighted_walk(planned, noise._replace(path=numbers), integrate)
    draw = functools.partial(weighted_draw, planned)
    found = lax.map(
        lambda own: history(planned.plan, own[0], noise._replace(path=own[1]), draw),
        (states, numbers),
    )
    if found.returns is not None:
        weight = weight * jnp.exp(found.returns.log_weight[:, -1])
    return jax.tree.map(lambda x: paths_first(x, paths), (found, weight))


@jax.jit
def _assemble(
    model: Model, times: Array, found: list[tuple[ComponentPaths, Array]]
) -> tuple[list[Paths], Float[Array, " paths"]]:
    """The paths and their weights.

    Where the variance of the returns' Gaussian part is small, the derivative of its square root is
    large and noisy. That part is therefore taken with both signs, which cancels the noise.
    """
    histories, weights = zip(*found, strict=True)
    signs = (1,) if histories[0].returns is None else (1, -1)
    mirrored = [assemble(model, times, histories, sign) for sign in signs]
    return mirrored, functools.reduce(jnp.multiply, weights)


@jax.jit
def _weigh(
    values: list[Array], weight: Array, mean: Array, cotangent: Array, wanted: Array
) -> tuple:
    """The cotangents of the payoffs and of the weights."""

    def total(values: list[Array], weight: Array) -> Array:
        # Taking off the mean changes no derivative's expectation, and makes the scores less noisy.
        excess = sum(values) / len(values) - mean
        weight = jnp.expand_dims(jnp.where(wanted, weight, 0), range(1, excess.ndim))
        return (weight * excess).sum(0)

    return jax.vjp(total, values, weight)[1](cotangent)


@jax.jit
def _added(total: Any, more: Any) -> Any:
    return jax.tree.map(jnp.add, total, more)
