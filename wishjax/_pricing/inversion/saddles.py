"""Choosing for each strike a contour Re z = a near the integrand's saddle point.

There the integrand is about as large as the result, so the error is relative even far in the wings.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..laws.base import Law
from .tiling import Tiling

# Candidate contours, by the distance of a from the interval [0, 1]. The last stands for a = ½.
_DISTANCES = np.append(2 ** np.r_[-4, -2, -1, 0, np.arange(3, 52) / 3], -0.5)
_FEWER_DISTANCES = np.r_[_DISTANCES[:31], 2 ** np.linspace(10, 14, 8), -0.5]
_CLEARANCE = 1 / 128  # A contour stops short of the strip's edge by this share of the way.
_MOST_LOSS = math.log(100)  # A shared contour may make a strike's integrand 100 times larger.

TILING = Tiling(6, (32,), 512)


class Contour(NamedTuple):
    a: Any
    room: Any  # A lower bound on the distance to the nearest singularity, or 4 for a = ½
    moment: Any  # log E Xᵃ


def saddle(
    law: Law,
    terms: Float[Array, "*#batch n"],
    k: Float[Array, "*batch"],
    *,
    decay: int = 0,
    central_bias: float = 1.0,
) -> Contour:
    """The contour that makes exp(−ak)·E Xᵃ/|a|^`decay` small. It has no derivatives.

    The saddles of the farthest strikes lie at the edge of the strip of finite moments, which is
    found to 1%.

    Args:
        law: The law of X.
        terms: Its terms, in model time.
        k: Log strikes.
        decay: The power of 1/a in the integral of the payoff's kernel.
        central_bias: Many strikes can share a = ½, so it wins unless it is this many times worse.
    """
    law, terms, k = jax.lax.stop_gradient((law, terms, k))
    contours = Contour(
        *(x.reshape(*terms.shape[:-1], 2 * x.shape[-1]) for x in _up_to_edges(law, terms))
    )
    cost = _cost(contours, decay) - jnp.where(contours.a == 0.5, math.log(central_bias), 0)
    return _picked(contours, _nearly_least(cost - contours.a * k[..., None]))


def shared_saddle(
    law: Law, terms: Float[Array, "rows 1 n"], k: Float[Array, "rows width"]
) -> tuple[Contour, Float[Array, "rows width"]]:
    """A quicker `saddle` for options, with one contour for each row. It has no derivatives.

    A row's strikes must lie on one side of the forward, and the search is coarse: a may stop a
    third short of the strip's edge. The second result labels each strike: with 0 if the row's
    contour suits it, and otherwise with a number that identifies its own best contour.
    """
    law, terms, k = jax.lax.stop_gradient((law, terms, k))
    distance = _FEWER_DISTANCES.astype(k.dtype)
    side = jnp.where(k[:, :1] < 0, -1, 1).astype(k.dtype)
    a = _at(distance, side[..., None])
    moment = law.exponent(a, terms[..., None, :])
    contours = Contour(a, _room(distance, moment), moment)
    cost = _cost(contours, 1) - a * k[..., None]
    loss = cost - cost.min(-1, keepdims=True)
    best = _nearly_least(loss.max(1, keepdims=True))
    suits = jnp.take_along_axis(loss, best, -1)[..., 0] <= _MOST_LOSS
    own = side * (1 + _nearly_least(cost)[..., 0])
    return _picked(contours, best), jnp.where(suits, 0, own)


def _cost(contours: Contour, decay: int) -> Array:
    """The logarithm of the integrand's size at the money. It is always finite for a = ½."""
    a, room, moment = contours
    # Near a singularity the integrand has a high, narrow peak that needs many small panels. So a
    # contour's cost rises as its distance to the singularity falls below one.
    cost = moment - jnp.log(jnp.minimum(room, 1) * (0.5 + abs(a - 0.5)) ** decay)
    cost = jnp.where(jnp.isfinite(cost), cost, jnp.inf)
    return jnp.where(a == 0.5, jnp.minimum(cost, 1e30), cost)


def _picked(contours: Contour, index: Int[Array, "*batch 1"]) -> Contour:
    whole = (jnp.broadcast_to(x, index.shape[:-1] + x.shape[-1:]) for x in contours)
    return Contour(*(jnp.take_along_axis(x, index, -1)[..., 0] for x in whole))


def _nearly_least(cost: Float[Array, "*batch n"]) -> Int[Array, "*batch 1"]:
    """The first index whose cost is within 0.01 of the least. `argmin` takes five times as long."""
    least, count = cost.min(-1, keepdims=True), cost.shape[-1]
    close = cost <= least + 0.01 + 100 * np.finfo(cost.dtype).eps * abs(least)
    index = np.arange(count, dtype=cost.dtype)
    return jnp.where(close, index, count - 1).min(-1, keepdims=True).astype(int)


def _up_to_edges(law: Law, terms: Float[Array, "*batch n"]) -> Contour:
    """Contours of shape (*batch, 2, candidates), left and right of [0, 1]."""
    side, first = np.array([[-1], [1]], terms.dtype), _DISTANCES.astype(terms.dtype)

    def advance(distance: Array, found: Array) -> tuple[Array, tuple[Array, Array]]:
        """Evaluate the moments at these distances, and choose the next round's.

        The first round brackets the edge of the strip of finite moments. The second subdivides that
        bracket. Once the edge is `found`, the third spreads candidates that crowd towards it.
        """
        moment = law.exponent(_at(distance, side), terms[..., None, None, :])
        within, beyond = _bracket(distance, moment)
        steps = np.linspace(0, 1 + 1 / (len(first) - 2), len(first), dtype=terms.dtype)
        across, towards = within + (beyond - within) * steps, first * within / (abs(first) + within)
        return jnp.where(first > 0, jnp.where(found, towards, across), first), (distance, moment)

    begin = jnp.broadcast_to(first, (*terms.shape[:-1], 2, len(first)))
    tried = jax.lax.scan(advance, begin, jnp.arange(3) > 0)[1]
    distance, moment = (jnp.concatenate(list(x), -1) for x in tried)
    return Contour(_at(distance, side), _room(distance, moment), moment)


def _at(distance: Array | np.ndarray, side: Array | np.ndarray) -> Array:
    """The a at that distance from [0, 1], to the left for a `side` of −1 and to the right for 1."""
    return jnp.asarray((side + 1) / 2 + side * distance)


def _bracket(distance: Array | np.ndarray, moment: Array) -> tuple[Array, Array]:
    """The last distance with a finite moment, and the next one tried."""
    outside = (distance > 0) & ~jnp.isfinite(moment)
    beyond = jnp.where(outside, distance, 2 * float(_DISTANCES.max())).min(-1, keepdims=True)
    return jnp.where(distance < beyond, distance, 0).max(-1, keepdims=True, initial=0), beyond


def _room(distance: Array | np.ndarray, moment: Array) -> Array:
    edge = _bracket(distance, moment)[0]
    room = jnp.where(distance < (1 - _CLEARANCE) * edge, jnp.minimum(distance, edge - distance), 0)
    return jnp.where(distance < 0, 4, room)
