"""From the steps of the state to its integral and the log returns, at the times asked for.

Given the path of S, the number of jumps is Poisson, and the part of a return that is independent of
the state's noise is Gaussian. Both are drawn once for each interval.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._models.base import Loadings
from .._models.jumps import Jumps
from .._numerics.elimination import correlate
from .._numerics.matrices import Planes, identity
from .._numerics.matrices import unrolled_planes as planes
from .noise import JUMP_SIZES, Noise
from .plan import Plan, Step
from .scheme import IntervalState


class Draw(NamedTuple):
    """An interval's random numbers, beyond those of the state.

    Attributes:
        gaussian: The Gaussian part of the returns, of mean zero.
        jump: The rest of the sum of the jumps, less their compensator.
        squares: The sum of the squared jumps.
        total: The sum of the jumps, which `gaussian` and `jump` have between them.
        log_weight: The logarithm of the likelihood ratio, under importance sampling.
    """

    gaussian: Float[Array, "assets paths"]
    jump: Float[Array, " paths"] | float = 0.0
    squares: Float[Array, " paths"] | float = 0.0
    total: Float[Array, " paths"] | float = 0.0
    log_weight: Float[Array, " paths"] | float = 0.0


class Returns(NamedTuple):
    """Totals since today. The log return is `centre + gaussian`, where −`gaussian` is as likely."""

    centre: Float[Array, "assets paths"]
    gaussian: Float[Array, "assets paths"]
    quadratic_variation: Float[Array, "assets paths"]
    jumps: Float[Array, "assets paths"]
    log_weight: Float[Array, " paths"]


class ComponentPaths(NamedTuple):
    """One component at the times asked for, with the time axis first and the path axis last."""

    S: Array
    integral: Array | None
    returns: Returns | None


# Takes the covariance to draw, the jumps, their expected number, the noise and the interval's
# index. Returns the part of the covariance that could not be drawn, and the draw.
Drawer = Callable[[Planes, Jumps | None, Array | None, Noise, Array], tuple[Planes, Draw]]


def history(plan: Plan, states: IntervalState, noise: Noise, draw: Drawer) -> ComponentPaths:
    """The state, its integral and the returns, from the `states` at the ends of the intervals."""
    process, loadings, paths = plan.model.process, plan.model.loadings(), len(noise.path)

    def interval(carry: tuple, own: tuple) -> tuple[tuple, ComponentPaths]:
        ((start, integral, returns), owed), (step, count, state, tick, index) = carry, own
        end = jnp.where(count > 0, planes.gram(state.L), start)
        if state.visited is not None:
            inner = jnp.where(count > 1, state.visited - end, 0)
            area = _area(process.M, step.h, start, inner, end)
            integral = integral + area
            if loadings is not None:
                whole = _contract(loadings.covariance, area)
                left = owed + whole - _delivered(step, start + inner, inner + end)
                expected = _expected_jumps(loadings, step.h * count, area)
                # At perfect correlation the variance `left` to draw may dip below zero. That
                # shortfall is `owed`, and is taken off the next interval's variance.
                left, new = draw(left, loadings.jumps, expected, noise._replace(tick=tick), index)
                variance = planes.diagonal(whole)
                centre = state.driven + new.jump - variance / 2
                total, log_weight = jnp.asarray(new.total), jnp.asarray(new.log_weight)
                change = Returns(centre, new.gaussian, variance + new.squares, total, log_weight)
                owed = jnp.where(count > 0, left, owed)
                returns = jax.tree.map(lambda x, y: x + jnp.where(count > 0, y, 0), returns, change)
        now = ComponentPaths(end, integral, returns)
        return (now, owed), now

    S = jnp.broadcast_to(process.S0[..., None], (*process.S0.shape, paths))
    returns = owed = None
    if loadings is not None:
        owed = jnp.zeros((*loadings.covariance.shape[:2], paths), S.dtype)
        returns = Returns(owed[0], owed[0], owed[0], owed[0], owed[0, 0])
    today = ComponentPaths(S, None if states.visited is None else jnp.zeros_like(S), returns)
    ticks, indices = jnp.cumsum(plan.counts).astype(jnp.uint32), jnp.arange(len(plan.counts))
    return lax.scan(interval, (today, owed), (plan.steps, plan.counts, states, ticks, indices))[1]


def plain_draw(
    covariance: Planes, jumps: Jumps | None, expected: Array | None, noise: Noise, _: Array
) -> tuple[Planes, Draw]:
    """The `Drawer` without importance sampling. Diffusion and jumps share one normal variate."""
    z = noise.normals(len(covariance)).astype(covariance.dtype)
    if jumps is None or expected is None:
        left, gaussian = correlate(covariance, z)
        return left, Draw(gaussian)
    number = noise.poisson(expected, start=1)
    variance = number * jumps.std**2
    left, gaussian = correlate(covariance + variance, z)
    # The jumps' share of the Gaussian part, drawn from its conditional law.
    diffusive, noise = jnp.maximum(covariance[0, 0], 0), noise._replace(stream=JUMP_SIZES)
    share = jnp.where(variance > 0, variance / (variance + diffusive), 0)
    deviation = share * gaussian[0] + jnp.sqrt(share * diffusive) * noise.normals(1)[0]
    jump, squares, total = jump_totals(jumps, expected, number, deviation, noise)
    return left, Draw(gaussian, jump - deviation, squares, total)


def jump_totals(
    jumps: Jumps, expected: Array, number: Array, deviation: Array, noise: Noise
) -> tuple[Array, Array, Array]:
    """The compensated sum of `number` jumps, the sum of their squares, and their plain sum.

    `deviation` is by how much their sum exceeds `number` times their mean.
    """
    total = number * jumps.mean + deviation
    scatter = noise._replace(stream=JUMP_SIZES).chi_squared(number - 1)
    squares = total**2 / jnp.maximum(number, 1) + jumps.std**2 * scatter
    return total - expected * jnp.expm1(jumps.mean + jumps.std**2 / 2), squares, total


def area_weights(M: Array, h: Array) -> tuple[Array, Array]:
    """The K and K' with which the ends of an interval count as h·KSKᵀ/2 in the integral of S.

    That is the trapezoid rule, with the Euler–Maclaurin correction of its mean in a form that stays
    positive semidefinite.
    """
    return identity(M) + M * h / 6, identity(M) - M * h / 6


def _area(M: Array, h: Array, start: Planes, inner: Planes, end: Planes) -> Planes:
    first, last = area_weights(M, h)
    ends = planes.sandwich(first, start) + planes.sandwich(last, end)
    return h * (inner + (ends + planes.transpose(ends)) / 4)


def _delivered(step: Step, starts: Planes, ends: Planes) -> Planes:
    """The covariance of `IntervalState.driven`, from sums of S over the steps' starts and ends."""
    weights = jnp.einsum("kia,kjb->ijab", step.loading, step.loading, precision="highest")
    return _contract(weights, (planes.sandwich(step.decay, starts) + ends) / 2)


def _contract(weights: Float[Array, "n n d d"], S: Planes) -> Planes:
    """The n × n matrix of Tr[weights[i, j] S]."""
    n, entries = len(weights), S.reshape(-1, S.shape[-1])
    return planes.product(weights.reshape(n * n, -1), entries[:, None]).reshape(n, n, -1)


def _expected_jumps(loadings: Loadings, time: Array, area: Planes) -> Array | None:
    jumps = loadings.jumps
    if jumps is None:
        return None
    expected = jnp.full_like(area[0, 0], jumps.intensity * time)
    return expected if jumps.Lambda is None else expected + planes.pair(jumps.Lambda, area)
