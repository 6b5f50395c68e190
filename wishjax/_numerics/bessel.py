"""The spherical Bessel functions jₙ(x) of the first few orders, in two forms.

For x above `_SWITCH`, both lose digits as n grows past x. The Fourier inversion multiplies jₙ by
the n-th Legendre coefficient, which falls much faster than this error grows.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._xla.fusion import stored
from . import elementary

_SWITCH = 5.0  # Below this argument a power series is used, and above it sines and cosines.
_TERMS = 12  # Of the series of the highest orders


def by_recurrence(x: Float[Array, "*batch"], count: int) -> list[Float[Array, "*batch"]]:
    """The quicker form where one kernel uses all the orders. The series recur on jₙ(x)/xⁿ."""
    small = jnp.abs(x) < _SWITCH
    near, inverse = _either(x, small)
    turn = elementary.turn(x)
    upward = [turn.imag * inverse, (turn.imag * inverse - turn.real) * inverse]
    for n in range(1, count - 1):
        upward.append((2 * n + 1) * inverse * upward[n] - upward[n - 1])

    square = near * near
    downward = [elementary.polynomial(square, _series(n, _TERMS)) for n in (count - 2, count - 1)]
    for n in range(count - 2, 0, -1):
        downward.insert(0, (2 * n + 1) * downward[0] - square * downward[1])
    powers = [small.astype(x.dtype), near]
    for n in range(2, count):
        powers.append(powers[n // 2] * powers[n - n // 2])
    terms = zip(downward, powers, upward, strict=True)
    return [down * power + up for down, power, up in terms]


def by_polynomials(x: Float[Array, "*batch"], count: int) -> Float[Array, "count *batch"]:
    """The quicker form where the orders are stored, since none is computed from another."""
    near, inverse = _either(x, jnp.abs(x) < _SWITCH)
    wave = stored(elementary.scale(elementary.turn(x), inverse)).ravel()
    either = stored(jax.lax.complex(near, inverse)).ravel()
    near, inverse, odd = either.real, either.imag, np.arange(count)[:, None] % 2 == 1
    series, first, second = (
        elementary.polynomial(y * y, list(table[..., None].astype(x.dtype)))
        for y, table in zip((near, inverse, inverse), _tables(count), strict=True)
    )
    first, second = first * jnp.where(odd, wave.real, wave.imag), second * inverse
    large = first + second * jnp.where(odd, wave.imag, wave.real)
    return jnp.where(inverse == 0, series * jnp.where(odd, near, 1), large).reshape(count, *x.shape)


def _either(x: Array, small: Array) -> tuple[Array, Array]:
    """x where it is `small`, and 1/x where it is not. Each is zero elsewhere."""
    return jnp.where(small, x, 0), jnp.where(small, 0, (0.5 / jnp.where(small, 10, x)) * 2)


def _series(n: int, terms: int) -> list[float]:
    """The coefficients of jₙ(x)/xⁿ in powers of x²."""
    below = (math.factorial(m) * math.prod(range(1, 2 * (n + m) + 2, 2)) for m in range(terms))
    return [(-0.5) ** m / each for m, each in enumerate(below)]


def _tables(count: int) -> tuple[Float[np.ndarray, "powers count"], ...]:
    """The polynomials S, P and Q of each order, by their even powers.

    For even n, jₙ(x) = S(x) = (P(1/x)·sin x + Q(1/x)·cos x/x)/x. For odd n it is x·S(x), and the
    sine and cosine change places.
    """
    length = _TERMS + (count - 1) // 2
    series = [[0] * (n // 2) + _series(n, length - n // 2) for n in range(count)]
    # The coefficients of sin x/x and cos x/x in powers of 1/x, by the upward recurrence
    waves = np.zeros((count, 2, count))
    waves[0, 0, 0], waves[1, 0, 1], waves[1, 1, 0] = 1, 1, -1
    for n in range(1, count - 1):
        waves[n + 1] = (2 * n + 1) * np.roll(waves[n], 1, -1) - waves[n - 1]
    powers = waves.sum(1).T  # One has the even powers, and the other the odd ones.
    return np.transpose(series), powers[::2], powers[1::2]
