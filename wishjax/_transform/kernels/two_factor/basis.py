"""The three functions of time, m, a and b, and their combinations, with explicit derivatives."""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Complex, Float

from ...._numerics.elementary import exp, polynomial, reciprocal, scale, size, sqrt, twice
from ...._xla.fusion import stored, stored_together
from ...._xla.lasting import lasting_jvp
from .spectrum import Coefficients

_NEAR = 1e-3  # Below this |Δt/2|², b is summed as a series.
_TANHC = [1, -1 / 3, 2 / 15, -17 / 315, 62 / 2835, -1382 / 155925]


class Point(NamedTuple):
    """The arguments of the three functions of time."""

    s: Complex[Array, "*#batch"]
    gap: Complex[Array, "*#batch"]  # Δ²
    t: Float[Array, "*#batch"]


class Basis(NamedTuple):
    m: Array
    a: Array
    b: Array


def basis_at(point: Point) -> Basis:
    s, gap, t = jax.lax.stop_gradient(point)
    delta = stored(sqrt(gap))
    fast, slow = exp(scale(s + delta, -0.5 * t)), exp(scale(s - delta, -0.5 * t))
    return _basis(point, fast, slow, stored(reciprocal(delta)))


@lasting_jvp
def _basis(point: Point, fast: Array, slow: Array, inverse: Array) -> Basis:
    """From exp(−λ₁t), exp(−λ₂t) and 1/Δ. Its derivative is in `point` alone."""
    _, gap, t = point
    a, x = scale(fast + slow, 0.5), scale(gap, 0.25 * t * t)
    series = scale(a, t) * polynomial(x, _TANHC[:-1])
    return Basis(1 - fast * slow, a, jnp.where(size(x) < _NEAR, series, (slow - fast) * inverse))


@functools.partial(_basis.defjvp, symbolic_zeros=True)
def _basis_jvp(primals: tuple, tangents: tuple) -> tuple[Basis, Basis]:
    point, fast, slow, inverse = primals
    basis = Basis(*stored_together(*_basis(point, *stored_together(fast, slow), inverse)))
    change = jax.tree.map(jnp.zeros_like, basis)
    for slope, dx in _moving(_slopes(point, basis), tangents[0]):
        change = Basis(*(x + y * dx for x, y in zip(change, slope, strict=True)))
    return basis, change


@jax.custom_jvp
def combination(c: Coefficients, point: Point, basis: Basis) -> Complex[Array, "*batch"]:
    """The function with the coefficients c, given the `basis` at `point`."""
    return _combined(c, basis)


@functools.partial(combination.defjvp, symbolic_zeros=True)
def _combination_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """The slopes at each point are found once, however many directions are taken."""
    (c, point, basis), (dc, dpoint, _) = primals, tangents
    m, a, b = basis
    in_m, in_a, in_b = c[1] + twice(c[2] * m), c[3] * b, c[3] * a + twice(c[4] * b)
    moving = _moving(_slopes(point, basis), dpoint)
    value, *slopes = stored_together(
        combination(*primals), *(in_m * x.m + in_a * x.a + in_b * x.b for x, _ in moving)
    )
    zero = jnp.zeros((), value.dtype)
    change = _combined(tuple(zero if isinstance(x, SymbolicZero) else x for x in dc), basis)
    for slope, (_, dx) in zip(slopes, moving, strict=True):
        change += slope * dx
    return value, change


def _combined(c: Coefficients, basis: Basis) -> Complex[Array, "*batch"]:
    m, a, b = basis
    return c[0] + m * (c[1] + c[2] * m) + b * (c[3] * a + c[4] * b)


def _slopes(point: Point, basis: Basis) -> tuple[Basis, Basis, Basis]:
    """In s, Δ² and t. The basis is entire in Δ², so they stay finite at repeated eigenvalues."""
    (s, gap, t), (m, a, b) = point, basis
    x = scale(gap, 0.25 * t * t)
    near = size(x) < _NEAR
    series = scale(a, -(t**3) / 8) * polynomial(x, _TANHC[1:])
    quotient = (scale(a, t) - b) * reciprocal(jnp.where(near, 1, twice(gap)))
    return (
        Basis(scale(1 - m, t), scale(a, -0.5 * t), scale(b, -0.5 * t)),
        Basis(jnp.zeros_like(m), scale(b, t / 8), stored(jnp.where(near, series, quotient))),
        Basis((1 - m) * s, scale(b * gap, 0.25) - scale(a * s, 0.5), a - scale(b * s, 0.5)),
    )


def _moving(slopes: Iterable[Basis], changes: Any) -> list[tuple[Basis, Array]]:
    """Each slope with the change that it multiplies, unless that is known to be zero."""
    pairs = zip(slopes, changes, strict=True)
    return [(slope, dx) for slope, dx in pairs if not isinstance(dx, SymbolicZero)]
