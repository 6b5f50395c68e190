"""Functions of complex eigenvalues, and their divided differences without cancellation."""

import jax.numpy as jnp
from jaxtyping import Array


def upper(x: Array) -> Array:
    """`x`, with a real value put on the upper side of the cut along the negative axis."""
    # The sign of a zero does not survive compilation, so the nudge is a normal number.
    nudge = 1j * jnp.finfo(x.dtype).tiny ** 0.5 * x.real
    return x - jnp.where((x.imag == 0) & (x.real < 0), nudge, 0).astype(x.dtype)


def sqrt(x: Array) -> Array:
    return jnp.sqrt(upper(x))


def log(x: Array) -> Array:
    return jnp.log(upper(x))


def sinh(x: Array) -> Array:
    """`jnp.sinh` loses the digits of a small complex argument."""
    return (jnp.expm1(x) - jnp.expm1(-x)) / 2


def sqrt_slope(a: Array, b: Array) -> Array:
    return 1 / (sqrt(a) + sqrt(b))


def log_slope(a: Array, b: Array) -> Array:
    rise = log(a) - log(b)
    rise = jnp.where(abs(rise) < 0.5, jnp.log1p((a - b) / b), rise)
    return jnp.where(a == b, 1 / a, rise / (a - b))


def exp_slope(a: Array, b: Array) -> Array:
    high, gap = jnp.where(a.real > b.real, a, b), jnp.where(a.real > b.real, b - a, a - b)
    return jnp.exp(high) * jnp.where(gap == 0, 1, jnp.expm1(gap) / gap)


def cosh_slope(a: Array, b: Array) -> Array:
    return sinh((a + b) / 2) * _sinhc((a - b) / 2)


def sinh_slope(a: Array, b: Array) -> Array:
    return jnp.cosh((a + b) / 2) * _sinhc((a - b) / 2)


def _sinhc(x: Array) -> Array:
    return jnp.where(x == 0, 1, sinh(x) / x)
