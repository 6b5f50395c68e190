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
from ..._xla.lasting import sealed
from ..arguments import own_times, step_counts, without_derivative
from ..chunks import Chunks
from ..grid import default_steps
from ..intervals import History, history
from ..noise import Noise
from ..paths import Paths, assemble
from ..sampler import Sampler, blocks, paths_first
from .continuity import Search, has_jump
from .draw import weighted_draw
from .plan import GradientPlan, gradient_plan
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


class Job(NamedTuple):
    """A finished estimate. `exact` says that its steps were only good for the state itself."""

    payoff: Callable[[Paths], Array]
    value: Array
    sampler: Sampler
    chunks: Chunks
    exact: bool
    search: Search | None


def with_model_derivative(model: Model, job: Job) -> Array:
    """Zeros shaped like the value, whose derivative is that of the mean payoff in `model`."""
    example = jax.eval_shape(lambda: job.sampler.sample(jnp.uint32(0), job.chunks.size))
    payoff = eqx.filter_closure_convert(job.payoff, example)
    job = job._replace(payoff=payoff, value=lax.stop_gradient(job.value))
    return sealed(lambda: _dispatch(model, job))


@eqx.filter_custom_jvp
def _dispatch(_: Model, job: Job) -> Array:
    return jnp.zeros_like(job.value)


@_dispatch.def_jvp
def _dispatch_jvp(primals: tuple[Model, Job], tangents: tuple) -> tuple[Array, Array]:
    """A derivative in what the payoff closes over needs no second simulation, in either mode."""
    model, job = primals
    # The result passes through the guard too, or a loop would drop the guard as unused.
    model, zeros = without_derivative((model, jnp.zeros_like(job.value)), _FIRST_ORDER)
    if not jax.tree.leaves(tangents[0]):
        return zeros, zeros
    job = without_derivative(job, _FIRST_ORDER)
    return eqx.filter_jvp(lambda m: _reversible(m, job), (model,), (tangents[0],))


@eqx.filter_custom_vjp
def _reversible(_: Model, job: Job) -> Array:
    return jnp.zeros_like(job.value)


@_reversible.def_fwd
def _reversible_forward(_perturbed: Any, _: Model, job: Job) -> tuple[Array, None]:
    return jnp.zeros_like(job.value), None


@_reversible.def_bwd
def _gradient(_: None, cotangent: Array, _perturbed: Any, model: Model, job: Job) -> Model:
    sampler, chunks = job.sampler, job.chunks
    scale = jnp.asarray(1 / chunks.paths, model.dtype)
    if job.search is not None:
        scale = checks.constrain(scale, ~has_jump(job.search, cotangent), lambda: _JUMPS)
    counts = [plan.counts for plan in sampler.plans]
    if job.exact:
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
        values, pull_payoff = jax.vjp(lambda both: [job.payoff(x) for x in both], mirrored)
        of_values, of_weight = _weigh(values, weight, job.value, cotangent, chunks.wanted(first))
        return _added(total, pull_sample((pull_payoff(of_values)[0], of_weight))[0])

    zeros = jax.tree.map(jnp.zeros_like, eqx.filter(plans, eqx.is_inexact_array))
    total = chunks.fold(include, zeros, (plans, job, cotangent))
    return pull_plans(jax.tree.map(lambda x: x * scale, total))[0]


@eqx.filter_jit
def _run(planned: GradientPlan, noise: Noise, paths: int, integrate: bool) -> tuple[History, Array]:
    """One component's weighted paths. The weights' derivatives are the scores."""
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
    model: Model, times: Array, found: list[tuple[History, Array]]
) -> tuple[list[Paths], Float[Array, " paths"]]:
    """The paths and their weights.

    The Gaussian part of the returns is taken with both signs. The derivative of its square root is
    large where it is small, and that noise then cancels.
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
