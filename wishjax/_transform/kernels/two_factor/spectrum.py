"""The time-independent part: the eigenvalues, and the coefficients of functions of y."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Complex, Inexact

from ...._numerics.elementary import reciprocal, scale, sqrt, square_modulus, twice
from ...._xla.fusion import stored, stored_together
from ...method import as_complex
from ...problem import Problem

Symmetric = tuple[Array, Array, Array]  # The entries 11, 12 and 22
Vector = tuple[Array, ...]  # D, n₁₁, n₁₂, n₂₂, e
Coefficients = tuple[Array, ...]  # f(0) and c₁ to c₄


class Prepared(Problem):
    """A problem with the entries and the determinant of 2A.

    The error estimate and the solution each compute the spectrum, and XLA merges the two only if
    they read the very same arrays. Inside a loop it would hoist a separate copy of 2A for each
    before noticing that the copies are equal. So 2A is computed once, here.
    """

    A: Symmetric = eqx.field(kw_only=True)
    det_A: Array = eqx.field(kw_only=True)


class Series(NamedTuple):
    """A linear function f of y and its derivatives at t = 0, with p = λ₁² + λ₂²."""

    value: Array
    first: Array
    second: Array
    third: Array  # Less p times the first
    fourth: Array  # Less p times the second


class Functions(NamedTuple):
    """The functions of y that a transform needs."""

    D: Series
    paired: Callable[[Symmetric], Series]  # Tr[Wn], for a real W
    distance: Series  # D·det(w − ψ)


class Spectrum(NamedTuple):
    s: Array
    gap: Array  # Δ²
    product: Array  # λ₁λ₂
    trace: Array  # Tr M
    functions: Functions

    def coefficients(self, f: Series) -> Coefficients:
        odd, even = stored_together(*self._quotients(f))
        c = *self._lasting(f, odd, even), f.first - odd, scale(f.second - even, 0.5)
        return f.value, *stored_together(*c)

    def limit(self, f: Series) -> Array:
        """The limit of f·exp(−st) as t grows."""
        c1, c2 = self._lasting(f, *self._quotients(f))
        return f.value + c1 + c2

    def _quotients(self, f: Series) -> tuple[Array, Array]:
        """The parts of f′(0) and f″(0) that belong to the eigenvalues ±s."""
        split = self._inverses()[0]
        return f.third * split + scale(f.first, 0.5), f.fourth * split + scale(f.second, 0.5)

    def _lasting(self, f: Series, odd: Array, even: Array) -> tuple[Array, Array]:
        """c₁ and c₂."""
        slow = self._inverses()[1]
        return odd * slow - f.value, scale((even * slow - odd) * slow, 0.5)

    def _inverses(self) -> tuple[Array, ...]:
        return stored_together(scale(reciprocal(self.product), 0.25), reciprocal(self.s))


class _Equation(NamedTuple):
    """The entries of M, v and 2A, and products of them that have several uses."""

    M: tuple[Array, Array, Array, Array]  # By rows
    v: Symmetric
    A: Symmetric
    mixed: Symmetric  # −x − xᵀ, with x = v·adj(M)
    skew: Array  # x₁₂ − x₂₁
    sandwich: Symmetric  # adj(M)ᵀx
    det_M: Array
    det_v: Array
    det_A: Array

    def traces(self, W: Symmetric) -> tuple[Array, ...]:
        """Tr[W·] of `v`, `mixed` and `sandwich`."""
        return stored_together(*(_paired(W, x) for x in (self.v, self.mixed, self.sandwich)))


def spectrum(problem: Prepared) -> Spectrum:
    equation = _equation(problem)
    (m11, m12, m21, m22), (with_v, _, with_sandwich) = equation.M, equation.traces(equation.A)
    p, q = stored_together(  # λ₁² + λ₂² and λ₁²λ₂²
        m11 * m11 + m22 * m22 + twice(m12 * m21) + with_v,
        equation.det_M * equation.det_M + scale(equation.det_v, equation.det_A) + with_sandwich,
    )
    # Of the two signs of λ₁λ₂, the one that gives s the larger real part has both Re λᵢ ≥ 0.
    root = stored(sqrt(q))
    plus, minus = (jnp.sqrt(square_modulus(x)) + x.real for x in (p + twice(root), p - twice(root)))
    product = stored(jnp.where(plus >= minus, root, -root))
    functions = _from_zero(equation, p) if problem.w is None else _from(problem.w, equation, p)
    s = stored(sqrt(p + twice(product)))
    return Spectrum(s, p - twice(product), product, m11 + m22, functions)


def entries(x: Inexact[Array, "*batch 2 2"]) -> Symmetric:
    return x[..., 0, 0], x[..., 0, 1], x[..., 1, 1]


def prepared(problem: Problem) -> Prepared:
    if isinstance(problem, Prepared):
        return problem
    Q = problem.process.Q
    det = 4 * (Q[0, 0] * Q[1, 1] - Q[0, 1] * Q[1, 0]) ** 2  # Accurate as Q turns singular
    fields = problem.process, problem.M, problem.v, problem.w
    return Prepared(*fields, A=entries(2 * problem.process.A), det_A=det)


def _paired(W: Symmetric, x: Symmetric) -> Complex[Array, "*batch"]:
    """Tr[Wx] for a real W."""
    return scale(x[0], W[0]) + twice(scale(x[1], W[1])) + scale(x[2], W[2])


def _equation(problem: Prepared) -> _Equation:
    M, v = as_complex(problem.M), as_complex(problem.v)
    m11, m12, m22, m21, v11, v12, v22 = stored_together(*entries(M), M[..., 1, 0], *entries(v))
    x11, x12, x21, x22, det_M, det_v = stored_together(
        v11 * m22 - v12 * m21,
        v12 * m11 - v11 * m12,
        v12 * m22 - v22 * m21,
        v22 * m11 - v12 * m12,
        m11 * m22 - m12 * m21,
        v11 * v22 - v12 * v12,
    )
    z11, z12, z22 = stored_together(
        m22 * x11 - m21 * x21, m11 * x21 - m12 * x11, m11 * x22 - m12 * x12
    )
    matrices = (m11, m12, m21, m22), (v11, v12, v22), problem.A
    products = (-twice(x11), -(x12 + x21), -twice(x22)), x12 - x21, (z11, z12, z22)
    return _Equation(*matrices, *products, det_M, det_v, problem.det_A)


def _from(w: Inexact[Array, "*batch 2 2"], equation: _Equation, p: Array) -> Functions:
    """Each derivative of y is L times the one before."""
    (m11, m12, m21, m22), (v11, v12, v22), (a11, a12, a22) = equation[:3]
    trace, skew = m11 + m22, m11 - m22

    def times_L(y: Vector) -> Vector:
        D, n11, n12, n22, e = y
        return (
            _paired(equation.A, (n11, n12, n22)) - trace * D,
            skew * n11 + twice(m21 * n12) + v11 * D + scale(e, a22),
            m12 * n11 + m21 * n22 + v12 * D - scale(e, a12),
            twice(m12 * n12) - skew * n22 + v22 * D + scale(e, a11),
            trace * e + v22 * n11 + v11 * n22 - twice(v12 * n12),
        )

    w11, w12, w22 = entries(as_complex(w))
    det_w = w11 * w22 - w12 * w12
    start = jnp.ones_like(w11), w11, w12, w22, det_w
    first = stored_together(*times_L(start))
    second = stored_together(*times_L(first))
    third = stored_together(*(x - p * y for x, y in zip(times_L(second), first, strict=True)))
    vectors = start, first, second, third, stored_together(*times_L(third))

    def series(f: Callable[..., Array]) -> Series:
        return Series(*(f(*y) for y in vectors))

    return Functions(
        series(lambda D, *_: D),
        lambda W: series(lambda _, n11, n12, n22, e: _paired(W, (n11, n12, n22))),
        series(lambda D, n11, n12, n22, e: det_w * D - w22 * n11 + 2 * w12 * n12 - w11 * n22 + e),
    )


def _from_zero(equation: _Equation, p: Array) -> Functions:
    """`_from` for w = 0, multiplied out. Most terms cancel, and it takes half the work."""
    (m11, m12, m21, m22), _, (a11, a12, a22), _, skew, _, det_M, det_v, det_A = equation
    trace, zero = m11 + m22, jnp.zeros((), p.dtype)
    with_v, with_mixed, with_sandwich = equation.traces(equation.A)
    third = with_mixed - twice(trace * det_M)
    fourth = twice(with_sandwich + twice(scale(det_v, det_A))) - trace * third

    def paired(W: Symmetric) -> Series:
        (w11, w12, w22), (first, second, sandwich) = W, equation.traces(W)
        # The entries of adj(2A)·W
        b11, b12 = a22 * w11 - a12 * w12, a22 * w12 - a12 * w22
        b21, b22 = a11 * w12 - a12 * w11, a11 * w22 - a12 * w12
        turned = scale(m11 - m22, b11 - b22) + scale(m12, 2 * b12) + scale(m21, 2 * b21)
        rest = det_v * turned - det_M * second - trace * sandwich
        own_third = twice(sandwich + scale(det_v, b11 + b22))
        return Series(zero, first, second, own_third, third * first + twice(rest))

    return Functions(
        Series(zero + 1, -trace, trace * trace + with_v, third, fourth),
        paired,
        Series(zero, zero, twice(det_v), zero, twice(skew * skew + det_v * p)),
    )
