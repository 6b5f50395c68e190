"""Functions of complex 2 × 2 matrices, from their eigenvalues m ± δ in closed form.

With N = X − mI, f(X) = aI + bN, where a is the mean of f over the eigenvalues and b its divided
difference. Both are smooth in δ², and are written so, which keeps every derivative right at
repeated eigenvalues and at defective matrices.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._numerics.elementary import polynomial, size
from .._numerics.matrices import Matrix, each, identity
from .._xla.fusion import stored
from . import _scalar as scalar


def eigenvalues(X: Matrix) -> Array:
    m, square = _centre(X)
    return stored(jnp.stack(_roots(m, stored(jnp.sqrt(square)), _det(X)), -1))


def sqrt(X: Matrix) -> Matrix:
    m, square = _centre(X)
    roots = scalar.sqrt(eigenvalues(jax.lax.stop_gradient(X)))
    geometric = _root_near(_det(X), roots[..., 0] * roots[..., 1])
    cancels = size(m + geometric) < size(m - geometric) / 4
    half = jnp.where(cancels, square / jnp.where(cancels, m - geometric, 1), m + geometric)
    total = _root_near(2 * half, roots.sum(-1))
    return _assemble(X, total / 2, 1 / jnp.where((X == 0).all((-1, -2)), 1, total))


def log(X: Matrix) -> Matrix:
    m, square = _centre(X)
    logs = scalar.log(eigenvalues(jax.lax.stop_gradient(X)))
    close = size(logs[..., 0] - logs[..., 1]) < 0.2
    centre = jnp.where(close, m, 1)
    x = jnp.where(close, square, 0) / centre**2
    near = (
        scalar.log(centre) + jnp.log1p(-x) / 2,
        polynomial(x, [1 / (2 * k + 1) for k in range(10)]) / centre,
    )
    one, two = _roots(m, jnp.sqrt(jnp.where(close, m * m / 4, square)), _det(X))
    first, second = scalar.log(one), scalar.log(two)
    far = (first + second) / 2, (first - second) / jnp.where(close, 1, one - two)
    return _assemble(X, *(jnp.where(close, x, y) for x, y in zip(near, far, strict=True)))


def exp(X: Matrix) -> Matrix:
    m, square = _centre(X)
    close, delta, even, odd = _hyperbolic(square)
    shift = jnp.where(close, 0, delta)
    high, low = jnp.exp(m + shift), jnp.exp(m - shift)
    a = jnp.where(close, high * even, (high + low) / 2)
    return _assemble(X, a, jnp.where(close, high * odd, (high - low) / (2 * delta)))


def cosh(X: Matrix) -> Matrix:
    m, even, odd = _addition_terms(X)
    return _assemble(X, jnp.cosh(m) * even, scalar.sinh(m) * odd)


def sinh(X: Matrix) -> Matrix:
    m, even, odd = _addition_terms(X)
    return _assemble(X, scalar.sinh(m) * even, jnp.cosh(m) * odd)


def _centre(X: Matrix) -> tuple[Array, Array]:
    """m and δ²."""
    a, d = X[..., 0, 0], X[..., 1, 1]
    return (a + d) / 2, ((a - d) / 2) ** 2 + X[..., 0, 1] * X[..., 1, 0]


def _det(X: Matrix) -> Array:
    return X[..., 0, 0] * X[..., 1, 1] - X[..., 0, 1] * X[..., 1, 0]


def _roots(m: Array, delta: Array, det: Array) -> tuple[Array, Array]:
    """m ± δ, the larger first. A much smaller one comes from the determinant."""
    delta = jnp.where((m * delta.conj()).real < 0, -delta, delta)
    apart = size(m - delta) < size(m + delta) / 4
    return m + delta, jnp.where(apart, det / jnp.where(apart, m + delta, 1), m - delta)


def _root_near(square: Array, guess: Array) -> Array:
    root = jnp.sqrt(square)
    return stored(jnp.where((root * guess.conj()).real < 0, -root, root))


def _hyperbolic(square: Array) -> tuple[Array, Array, Array, Array]:
    """Whether δ is small, δ where it is not, and cosh δ and sinh(δ)/δ where it is."""
    close = size(square) < 0.25
    x = jnp.where(close, square, 0)
    even, odd = (polynomial(x, [1 / math.factorial(2 * k + j) for k in range(9)]) for j in (0, 1))
    return close, jnp.sqrt(jnp.where(close, 1, square)), even, odd


def _addition_terms(X: Matrix) -> tuple[Array, Array, Array]:
    """m, cosh δ and sinh(δ)/δ."""
    m, square = _centre(X)
    close, delta, even, odd = _hyperbolic(square)
    return (
        m,
        jnp.where(close, even, jnp.cosh(delta)),
        jnp.where(close, odd, scalar.sinh(delta) / delta),
    )


def _assemble(X: Matrix, a: Array, b: Array) -> Matrix:
    half = (X[..., 0, 0] - X[..., 1, 1]) / 2
    eye = identity(X)
    traceless = jnp.where(eye == 0, X, each(half) * (eye * jnp.array([1, -1], X.dtype)))
    return each(stored(a)) * eye + each(stored(b)) * traceless
