"""Random variates, addressed by path and step so that they do not depend on the chunk size.

On a CPU `jax.random` runs Threefry as a rolled loop that fuses with nothing, and its gamma and
Poisson samplers loop over elements. The same cipher written out is several times faster. Normal and
exponential variates are made in float32, whose functions XLA vectorises.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, UInt32

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_MOST_JUMPS = 100_000

# Stream 0 serves the returns of an interval, and streams 1 to d the directions of a step.
JUMP_SIZES = 1000


def threefry(key: tuple[Array, Array], a: Array, b: Array) -> tuple[Array, Array]:
    """Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw, 2011)."""
    schedule = (*key, key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    a, b = jnp.broadcast_arrays(a + key[0], b + key[1])
    for i in range(1, 6):
        for r in _ROTATIONS[(i - 1) % 2]:
            a = a + b
            b = ((b << r) | (b >> (32 - r))) ^ a
        a, b = a + schedule[i % 3], b + (schedule[(i + 1) % 3] + np.uint32(i))
    return a, b


@functools.partial(jax.jit, static_argnums=1)
def independent_seed(seed: UInt32[Array, "2"], number: int) -> UInt32[Array, "2"]:
    """The seed of a model's component. The first keeps `seed`, so adding parts keeps its paths."""
    if number == 0:
        return seed
    return jnp.stack(threefry((seed[0], seed[1]), jnp.uint32(number), ~jnp.uint32(0)))


class Noise(NamedTuple):
    """An endless row of independent variates for each path. `tick` and `stream` pick the row.

    With `antithetic`, an odd path takes the random bits of the path before it, inverted. That
    negates its normal variates and turns each uniform U into 1 − U.
    """

    seed: UInt32[Array, "2"]
    path: UInt32[Array, " paths"]
    tick: ArrayLike
    stream: ArrayLike
    antithetic: ArrayLike = False

    def words(self, index: ArrayLike) -> tuple[Array, Array]:
        tick, stream, index = (jnp.uint32(x) for x in (self.tick, self.stream, index))
        paired = jnp.uint32(self.antithetic)
        a, b = threefry((self.seed[0] + stream, self.seed[1] + index), self.path >> paired, tick)
        inverted = -(self.path & paired)
        return a ^ inverted, b ^ inverted

    def normals(self, count: int) -> Float[Array, "count paths"]:
        """The variates at indices 0 to `count` − 1."""
        # XLA would run the cipher again in every expression that uses a variate. A loop makes it
        # store them.
        return lax.map(lambda i: _normal(self.words(i)[0]), jnp.arange(count, dtype=jnp.uint32))

    def uniform(self) -> Float[Array, " paths"]:
        """A variate from the bits that the normal at index 0 leaves unused."""
        return (self.words(0)[1] >> 8).astype(jnp.float32) * 2.0**-24

    def exponential(self, index: ArrayLike) -> Float[Array, " paths"]:
        return _exponential(self.words(index)[0])

    def chi_squared(self, degrees: Float[Array, " paths"]) -> Float[Array, " paths"]:
        """The sum of a whole number of squared normal variates, from the indices 1 and up."""

        def add(state: tuple[Array, Array]) -> tuple[Array, Array]:
            index, total = state
            square = jnp.where(index <= degrees, _normal(self.words(index)[0]) ** 2, 0)
            return index + 1, total + square.astype(total.dtype)

        state = (jnp.uint32(1), jnp.zeros_like(degrees))
        return lax.while_loop(lambda s: (s[0] <= degrees).any(), add, state)[1]

    def gamma(self, shape: Float[Array, ""], start: int) -> tuple[Array, Array]:
        """G and G − `shape`, each to full relative accuracy, from the indices `start` and up."""
        centre = shape + 2 / 3

        def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
            index, log_ratio = state
            draw = _gamma_attempt(shape, *self.words(index))
            return index + 1, jnp.where(jnp.isnan(log_ratio), draw, log_ratio)

        # NaN marks a path with no accepted draw yet. For shape 0 the variate is 0, with no draw.
        waiting = jnp.where(shape > 0, jnp.nan, -jnp.inf).astype(jnp.float32)
        state = (jnp.uint32(start), jnp.full(self.path.shape, waiting))
        _, log_ratio = lax.while_loop(lambda s: jnp.isnan(s[1]).any(), attempt, state)
        value = centre * jnp.exp(log_ratio.astype(shape.dtype))
        return value, jnp.where(shape > 1, centre * jnp.expm1(log_ratio) + 2 / 3, value - shape)

    def poisson(self, mean: Float[Array, " paths"], start: int) -> Float[Array, " paths"]:
        """A Poisson count, from the indices `start` and up. NaN if its mean is too large."""

        def arrive(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            index, left, count = state
            left = left - self.exponential(index)
            return index + 1, left, count + (left > 0)

        left = jnp.where(mean <= _MOST_JUMPS, mean, jnp.nan)
        state = (jnp.uint32(start), left, 0 * left)
        return lax.while_loop(lambda s: (s[1] > 0).any(), arrive, state)[2]


def _gamma_attempt(shape: Array, first: Array, second: Array) -> Array:
    """log(G / (shape + 2/3)) for a gamma variate G, or NaN if the draw is rejected.

    Marsaglia and Tsang's rejection gives the shape + 1. The margin by which a draw is accepted is
    again exponential, and supplies the factor U^(1/shape) that lowers the shape.
    """
    spread, inverse = (x.astype(jnp.float32) for x in (lax.rsqrt(9 * shape + 6), 1 / shape))
    z = _normal(first)
    y = spread * z
    log = jnp.log1p(y)
    series = y * y * (1 / 4 - y * (1 / 5 - y * (1 / 6 - y * (1 / 7 - y / 8))))
    direct = (y - log) / (y * y) - 1 / 2 + y / 3
    margin = _exponential(second) - z * z / 3 * jnp.where(abs(y) < 0.1, series, direct)
    return jnp.where(margin > 0, 3 * log - margin * inverse, jnp.nan)


def _normal(word: Array) -> Array:
    odd = (lax.bitcast_convert_type(word, jnp.int32) >> 7) | 1
    return 2**0.5 * lax.erf_inv(odd.astype(jnp.float32) * 2.0**-24)


def _exponential(word: Array) -> Array:
    return -jnp.log((word.astype(jnp.float32) + 0.5) * 2.0**-32)
