"""Newton's method to the exact optimum, and how that optimum moves with the quotes.

At an optimum the loss's gradient g(x, q) is zero, so dx/dq = −H⁺ ∂g/∂q for the Hessian H. It is a
pseudo-inverse, because rotations of the state and spare knots leave the loss unchanged.

An exact Hessian costs about twelve Gauss–Newton ones. So the steps use JᵀJ plus the `remainder`
that it lacked at the last exact Hessian, and each round of steps ends with a new one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._xla.platforms import full_precision
from ..loss import Expansion, Loss
from ..targets.cells import Shift
from .curvature import curvature

_ROUNDS, _STEPS = 24, 25
_MEMORY = 4  # As in Levenberg–Marquardt, a step is taken if it beats any of the last few points.
# The following are shares of the loss.
_FLAT = 1e-5  # A direction whose slope and curvature are both below this is left alone.
_SOLVED = 1e-11  # The optimum is reached when a Newton step would gain less than this.
# Where a parameter has no effect, as Q has none on flat vols, Newton's method only creeps. So after
# `_STRICT` rounds that share grows fivefold each round, up to `_NEARLY_SOLVED`.
_STRICT, _NEARLY_SOLVED = 4, 1e-6
# A gain below this may be lost in a quadrature's error, so it is taken from the slopes.
_SMALL = 1e-6
_ROUNDING = 1e-10  # A loss is not known more closely.
LEAST_LOSS = 1e-3  # For a fit that is exact, this is added to its loss of zero.
_ESCAPE = 0.1  # The length of a step off a saddle point


class Optimum(NamedTuple):
    x: Float[Array, " size"]
    converged: Bool[Array, ""]
    left: Float[Array, ""]  # The share of the loss that one more step would gain
    loss: Float[Array, ""]
    misfit: Float[Array, ""]
    remainder: Float[Array, "size size"]  # Half the Hessian, less JᵀJ
    slopes: tuple[Shift, ...]  # Of x, along a first axis, in each objective's `Shift`


class _Modes(NamedTuple):
    """A quadratic model of the loss, in the eigenvectors of its Hessian."""

    curvatures: Float[Array, " size"]
    axes: Float[Array, "size size"]
    slopes: Float[Array, " size"]
    scale: Float[Array, ""]  # What the shares above refer to

    @classmethod
    def of(cls, here: Expansion, hessian: Array) -> "_Modes":
        # LAPACK is spared the NaN of a bad point. It still shows in the slopes.
        curvatures, axes = jnp.linalg.eigh(jnp.nan_to_num(hessian, posinf=0, neginf=0))
        slopes = (here.gradient + 0 * hessian.sum()) @ axes
        return cls(curvatures, axes, slopes, here.value + LEAST_LOSS)

    def step(self, damping: Array | float) -> tuple[Array, Array]:
        """A step that leads downhill whatever the curvatures' signs, and the gain it promises."""
        flat = _FLAT * self.scale
        idle = (abs(self.curvatures) < flat) & (abs(self.slopes) < flat)
        move = jnp.where(idle, 0, -self.slopes / (abs(self.curvatures) + damping + flat / 10))
        return self.axes @ move, move @ (damping * move - self.slopes)


class _Walk(NamedTuple):
    x: Array
    here: Expansion  # Of the loss at x
    misfit: Array
    trial: Array
    promise: Array
    damping: Array
    visited: Array  # The loss at the last few points
    steps: Array


@full_precision
def optimum(loss: Loss, x: Array, remainder: Array, usual: Array) -> Optimum:
    """The minimum of `loss` nearest to x.

    `remainder` is that of an optimum nearby, and `usual` the loss there. The further the loss is
    from that, the shorter the first steps. With a remainder of zero, it begins with a Hessian.
    """

    def improved(state: tuple) -> tuple:
        found, damping, rounds = state
        walk = _walked(loss, found.x, found.remainder, damping, usual)
        hessian, mixed = curvature(loss, walk.x)
        modes = _Modes.of(walk.here, hessian)
        tolerance = jnp.clip(_SOLVED * 5.0 ** (rounds - _STRICT), _SOLVED, _NEARLY_SOLVED)
        left = modes.step(0.0)[1] / modes.scale
        stationary = left < tolerance
        # A parameter that the quotes now pull off its boundary still has no slope there.
        least = 10 * _FLAT * modes.scale
        saddle = stationary & (modes.curvatures[0] < -least) & (walk.here.value > least)
        x = walk.x + jnp.where(saddle, _ESCAPE, 0) * modes.axes[:, 0]
        firm = modes.curvatures > _FLAT * modes.scale
        inverse = (modes.axes * jnp.where(firm, 1 / modes.curvatures, 0)) @ modes.axes.T
        slopes = jax.tree.map(lambda a: -jnp.tensordot(inverse, a, 1), mixed)
        rest = hessian - walk.here.gram
        found = Optimum(x, stationary & ~saddle, left, walk.here.value, walk.misfit, rest, slopes)
        return found, walk.damping / 10, rounds + 1

    def pending(state: tuple) -> Array:
        found, _, rounds = state
        finite = jnp.isfinite(found.loss + found.remainder.sum())
        return finite & ~found.converged & (rounds < _ROUNDS)

    zero = jnp.zeros((), x.dtype)
    slopes = tuple(
        Shift(jnp.zeros((len(x), *own.blocks.quoted.shape), x.dtype), jnp.zeros_like(x))
        for own in loss.objectives
    )
    start = Optimum(x, jnp.asarray(False), zero, zero, zero, remainder, slopes)
    return jax.lax.while_loop(pending, improved, (start, zero + jnp.nan, 0))[0]


def _walked(loss: Loss, x: Array, remainder: Array, damping: Array, usual: Array) -> _Walk:
    """One round of damped steps. The first only values x, and sets `damping` if that is NaN."""

    def step(walk: _Walk) -> _Walk:
        (new, misfit), first = loss.expanded(walk.trial), walk.steps == 0
        value = jnp.where(jnp.isfinite(new.gram.sum()), new.value, jnp.nan)
        noise = _ROUNDING * (walk.here.value + LEAST_LOSS)
        move = walk.trial - walk.x
        small = (walk.promise < _SMALL * walk.here.value) & ~first
        by_slopes = walk.here.value + (walk.here.gradient + new.gradient) @ move
        judged = jnp.where(small & (abs(by_slopes - value) < _SMALL * value), by_slopes, value)
        gain = walk.here.value - judged + noise
        raised = jnp.maximum(3 * walk.damping, 0.3 * walk.promise / (move @ move))
        kept = jnp.where(gain > 0.75 * walk.promise, walk.damping / 5, walk.damping)
        damping = jnp.where(
            first,
            jnp.where(jnp.isnan(walk.damping), 0.1 * abs(value - usual), walk.damping),
            jnp.where(gain > 0.01 * walk.promise, kept, raised),
        )
        visited = jnp.where(first, value, jnp.append(walk.visited[1:], value))
        x, here, misfit, visited = jax.tree.map(
            lambda a, b: jnp.where(first | (judged < walk.visited.max() + noise), a, b),
            (walk.trial, new, misfit.value, visited),
            (walk.x, walk.here, walk.misfit, walk.visited),
        )
        move, promise = _Modes.of(here, here.gram + remainder).step(damping)
        return _Walk(x, here, misfit, x + move, promise, damping, visited, walk.steps + 1)

    def pending(walk: _Walk) -> Array:
        worthwhile = walk.promise > _SOLVED / 100 * (walk.here.value + LEAST_LOSS)
        return (walk.steps == 0) | (worthwhile & (walk.steps <= _STEPS) & remainder.any())

    zero = jnp.zeros((), x.dtype)
    none = Expansion(zero, jnp.zeros_like(x), jnp.zeros_like(remainder))
    start = _Walk(x, none, zero, x, zero, damping, jnp.zeros(_MEMORY, x.dtype), jnp.int32(0))
    return jax.lax.while_loop(pending, step, start)
