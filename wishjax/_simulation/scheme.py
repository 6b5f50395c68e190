"""The walk of a block of paths through the times asked for."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from .._models.volatility import WishartSV
from ..linalg._small import identity
from .noise import Noise
from .plan import Model, Step, process_of
from .rank_one import rank_one_step
from .stacks import Stack, apply, correlate, diagonal, gram, sandwich, total, trace_with


class _State(NamedTuple):
    L: Stack
    log_return: Float[Array, "assets paths"] | None
    visited: Stack | None  # The sum of S over the ends of this interval's steps.
    tick: Int[Array, ""]
    imbalance: Float[Array, ""]  # Σ ±h², by the order in which each step took its directions.


def walk(
    model: Model, L0: Array, steps: Step, counts: Array, noise: Noise, integrate: bool
) -> tuple[Array, Array | None, Array | None]:
    """S, its integral and the log returns, with the time axis first and the path axis last."""
    process, paths = process_of(model), len(noise.path)

    def interval(carry: tuple, planned: tuple[Step, Array]) -> tuple[tuple, tuple]:
        (state, start, integral), (step, count) = carry, planned
        state = state._replace(visited=jnp.zeros_like(start) if integrate else None)
        state = lax.fori_loop(0, count, lambda _, state: _advance(state, step, noise), state)
        end = jnp.where(count > 0, gram(state.L), start)
        if state.visited is not None:
            inner = jnp.where(count > 1, state.visited - end, 0)
            area = _area(process.M, step.h, start, inner, end)
            integral = integral + area
            if state.log_return is not None:
                sums, source = (start + inner, inner + end), noise._replace(tick=state.tick)
                rest = _remainder(model, step, count, area, sums, source)
                state = state._replace(log_return=state.log_return + jnp.where(count > 0, rest, 0))
        return (state._replace(visited=None), end, integral), (end, integral, state.log_return)

    L, S = (jnp.broadcast_to(x[..., None], (*x.shape, paths)) for x in (L0, process.S0))
    Y = None if steps.loading is None else jnp.zeros((steps.loading.shape[-2], paths), S.dtype)
    state = _State(L, Y, None, jnp.uint32(0), jnp.zeros((), S.dtype))
    carry = (state, S, jnp.zeros_like(S) if integrate else None)
    return lax.scan(interval, carry, (steps, counts))[1]


def _advance(state: _State, step: Step, noise: Noise) -> _State:
    """One step. Reversing the order of the directions cancels their commutators on any grid."""
    d, backward = len(state.L), state.imbalance > 0

    # The constants wait in a queue, because XLA does not vectorise a loop that looks them up.
    def move(i: Array, carry: tuple) -> tuple:
        L, Y, queue = carry
        direction, sigma, shape, loading = jax.tree.map(lambda x: x[0], queue)
        source = noise._replace(tick=state.tick, stream=i + 1)
        L, N = rank_one_step(L, direction, sigma, shape, source)
        Y = None if loading is None else Y + apply(loading, N)
        return L, Y, jax.tree.map(lambda x: jnp.roll(x, -1, axis=0), queue)

    queue = (step.direction, step.sigma, step.shape, step.loading)
    queue = jax.tree.map(lambda x: jnp.where(backward, x[::-1], x), queue)
    L, Y, _ = lax.fori_loop(0, d, move, (apply(step.decay, state.L), state.log_return, queue))
    visited = None if state.visited is None else state.visited + gram(L)
    imbalance = state.imbalance + jnp.where(backward, -(step.h**2), step.h**2)
    return _State(L, Y, visited, state.tick + 1, imbalance)


def _area(M: Array, h: Array, start: Stack, inner: Stack, end: Stack) -> Stack:
    """The trapezoid rule, with the Euler–Maclaurin correction of its mean in semidefinite form."""
    eye, slope = identity(M), M * h / 6
    ends = sandwich(eye + slope, start) + sandwich(eye - slope, end)
    return h * (inner + (ends + ends.swapaxes(0, 1)) / 4)


def _remainder(
    model: Model, step: Step, count: Array, area: Stack, sums: tuple[Stack, Stack], noise: Noise
) -> Float[Array, "assets paths"]:
    """What an interval adds to the log returns besides the noise they share with S.

    Given the path of S this is a drift, a Gaussian with the variance that is left, and the jumps.
    `sums` adds up S over the starts of the interval's steps, and over their ends.
    """
    assert step.shared is not None
    early, late = step.shared
    if isinstance(model, WishartSV):
        covariance = total(diagonal(area))[None, None]
        shared = trace_with(early.T @ early, sums[0]) + trace_with(late.T @ late, sums[1])
    else:
        covariance = area
        shared = sandwich(early, sums[0]) + sandwich(late, sums[1])
    left = covariance - shared / 2
    z = noise.normals(len(covariance)).astype(area.dtype)
    if not isinstance(model, WishartSV) or model.jumps is None:
        return correlate(left, z) - diagonal(covariance) / 2
    jumps = model.jumps
    expected = jnp.full_like(area[0, 0], jumps.intensity * step.h * count)
    if jumps.Lambda is not None:
        expected = expected + trace_with(jumps.Lambda, area)
    number = noise.poisson(expected, start=1)
    deviation = jnp.sqrt(jnp.maximum(left[0], 0) + number * jumps.std**2)
    compensator = expected * jnp.expm1(jumps.mean + jumps.std**2 / 2)
    return deviation * z + number * jumps.mean - compensator - covariance[0] / 2
