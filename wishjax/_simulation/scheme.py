"""The steps of one component's state, for a block of paths."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, UInt32

from .._numerics.matrices import Planes
from .._numerics.matrices import unrolled_planes as planes
from .noise import Noise
from .plan import Plan, Step
from .rank_one import align, rank_one_step


class IntervalState(NamedTuple):
    """What the steps of an interval change. The path axis is last.

    Attributes:
        L: A factor of the state: S = LLᵀ.
        driven: The part of the interval's log returns that the state's own noise drives.
        visited: The sum of S over the ends of the interval's steps.
    """

    L: Planes
    driven: Float[Array, "assets paths"] | None
    visited: Planes | None


class Position(NamedTuple):
    """How far the paths have come.

    Attributes:
        tick: The number of steps taken, which picks the random numbers.
        imbalance: Σ ±h², with the sign of the order in which each step took its directions.
    """

    tick: UInt32[Array, ""]
    imbalance: Float[Array, ""]

    @property
    def backward(self) -> Bool[Array, ""]:
        """Whether the next step reverses its directions. Alternating cancels splitting errors."""
        return self.imbalance > 0

    def ordered(self, directions: Any) -> Any:
        """Arrays with a first axis for the directions, in the order of the next step."""
        return jax.tree.map(lambda x: jnp.where(self.backward, x[::-1], x), directions)

    def after(self, h: Float[Array, ""]) -> "Position":
        return Position(self.tick + 1, self.imbalance + jnp.where(self.backward, -h * h, h * h))


def origin(plan: Plan, paths: int) -> tuple[Planes, Position]:
    L = jnp.broadcast_to(plan.L0[..., None], (*plan.L0.shape, paths))
    return L, Position(jnp.uint32(0), jnp.zeros((), L.dtype))


def opening(L: Planes, step: Step, integrate: bool) -> IntervalState:
    """The state at the start of an interval."""
    shape = None if step.loading is None else (step.loading.shape[-2], L.shape[-1])
    driven = None if shape is None else jnp.zeros(shape, L.dtype)
    return IntervalState(L, driven, jnp.zeros_like(L) if integrate else None)


def walk(plan: Plan, noise: Noise, integrate: bool) -> IntervalState:
    """The state at the end of each interval, with the time axis first."""

    def interval(carry: tuple, planned: tuple[Step, Array]) -> tuple[tuple, IntervalState]:
        (L, position), (step, count) = carry, planned

        def advance(
            _: Array, carry: tuple[IntervalState, Position]
        ) -> tuple[IntervalState, Position]:
            length = step.h if step.nominal is None else step.nominal
            return _advance(*carry, step, noise), carry[1].after(length)

        state, position = lax.fori_loop(0, count, advance, (opening(L, step, integrate), position))
        return (state.L, position), state

    return lax.scan(interval, origin(plan, len(noise.path)), (plan.steps, plan.counts))[1]


def _advance(state: IntervalState, position: Position, step: Step, noise: Noise) -> IntervalState:
    # XLA does not vectorise a loop that looks its constants up by index. So they travel in the
    # loop's state, as a queue that is rolled at each move.
    def move(i: Array, carry: tuple) -> tuple:
        L, driven, queue = carry
        direction, sigma, shape, loading = jax.tree.map(lambda x: x[0], queue)
        source = noise._replace(tick=position.tick, stream=i + 1)
        L, N, *_ = rank_one_step(align(L, direction), direction, sigma, shape, source)
        driven = None if loading is None else driven + planes.product(loading, N)
        return L, driven, jax.tree.map(lambda x: jnp.roll(x, -1, axis=0), queue)

    queue = position.ordered((step.direction, step.sigma, step.shape, step.loading))
    L = planes.product(step.decay, state.L)
    L, driven, _ = lax.fori_loop(0, len(L), move, (L, state.driven, queue))
    return IntervalState(
        L, driven, None if state.visited is None else state.visited + planes.gram(L)
    )
