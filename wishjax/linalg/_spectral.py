"""Matrix functions by eigendecomposition, differentiated by divided differences.

Where an eigenvalue's condition number exceeds about 200, or 10 in float32, that member of the batch
takes the route of `_iterative` instead. That route also supplies second and higher derivatives.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._numerics.loops import anywhere
from .._numerics.matrices import Matrix, each, identity, poison, size
from .._xla.lasting import lasting_jvp
from .._xla.platforms import full_precision
from . import _iterative as iterative
from . import _scalar as scalar
from . import _two_by_two as two_by_two


class Function(NamedTuple):
    """One function, in each of the forms that `evaluate` chooses from."""

    scalar: Callable[[Array], Array]
    slope: Callable[[Array, Array], Array]
    two_by_two: Callable[[Matrix], Matrix]
    iterative: Callable[[Matrix], Matrix]
    # For a function with a branch cut: f(cX) from f(X) and c > 0.
    rescale: Callable[[Matrix, Array], Matrix] | None = None


EXP = Function(jnp.exp, scalar.exp_slope, two_by_two.exp, iterative.exp)
COSH = Function(jnp.cosh, scalar.cosh_slope, two_by_two.cosh, iterative.cosh)
SINH = Function(scalar.sinh, scalar.sinh_slope, two_by_two.sinh, iterative.sinh)
SQRT = Function(
    scalar.sqrt, scalar.sqrt_slope, two_by_two.sqrt, iterative.sqrt, lambda Y, c: Y * jnp.sqrt(c)
)
LOG = Function(
    scalar.log,
    scalar.log_slope,
    two_by_two.log,
    iterative.log,
    lambda Y, c: Y + jnp.log(c) * identity(Y),
)


@functools.partial(jax.jit, static_argnums=0)
def evaluate(f: Function, X: Matrix) -> Matrix:
    """f(X) in the dtype of X, so NaN where X is real and f(X) is not."""
    if f.rescale is None:
        return _as(X, _complex_value(f, X)[0])
    largest = each(size(jax.lax.stop_gradient(X)))
    # Scaling by a power of two is exact, and this one leaves matrices near the identity alone.
    scale = jnp.where(largest > 0, 0.7 * largest / jnp.frexp(0.7 * largest)[0], 1)
    Y, eigenvalues = _complex_value(f, X / scale)
    ok = jnp.isfinite(Y).all((-1, -2))
    if not jnp.iscomplexobj(X):
        # A semidefinite matrix may have an eigenvalue that rounding has put just below zero.
        floor = -_rounding(X) if f is SQRT else 0
        ok &= ~((eigenvalues.imag == 0) & (eigenvalues.real < floor)).any(-1)
    return poison(f.rescale(_as(X, Y), scale.astype(X.dtype)), each(ok))


def _as(X: Matrix, Y: Matrix) -> Matrix:
    return Y if jnp.iscomplexobj(X) else Y.real


def _rounding(X: Matrix) -> float:
    """The error in the eigenvalues of a symmetric matrix with entries of order one."""
    return 16 * X.shape[-1] * float(jnp.finfo(X.dtype).eps)


def _complex_value(f: Function, X: Matrix) -> tuple[Matrix, Array]:
    """f(X) and the eigenvalues of X, both complex."""
    Z = X.astype(jnp.result_type(X, jnp.complex64))
    if X.shape[-1] == 1:
        return f.scalar(Z), Z[..., 0]
    if X.shape[-1] == 2:
        return f.two_by_two(Z), two_by_two.eigenvalues(jax.lax.stop_gradient(Z))
    eigenvalues, V, inverse = _decompose(jax.lax.stop_gradient(X))
    condition = jnp.linalg.norm(inverse, axis=-1).max(-1)
    trusted = each(condition < float(jnp.finfo(X.dtype).eps) ** -0.15)
    eye = identity(Z)
    factors = (jnp.where(trusted, x, eye) for x in (Z, V, inverse))
    Y = _diagonalised(f, *factors, jnp.where(trusted[..., 0], eigenvalues, 1))
    rest = jax.lax.cond(anywhere(~trusted), f.iterative, jnp.zeros_like, jnp.where(trusted, eye, Z))
    return jnp.where(trusted, Y, rest), eigenvalues


def _decompose(X: Matrix) -> tuple[Array, Matrix, Matrix]:
    """Eigenvalues, unit eigenvectors and their inverse."""
    dtype = jnp.result_type(X, jnp.complex64)
    noise = _rounding(X) * abs(X).max((-1, -2))
    hermitian = size(X - X.mT.conj()) <= noise
    values, vectors = (x.astype(dtype) for x in jnp.linalg.eigh(X))

    def general() -> tuple[Array, Matrix]:
        others, other_vectors = jnp.linalg.eig(X)
        on_cut = (others.real < 0) & (abs(others.imag) <= noise[..., None])
        others = jnp.where(on_cut, others.real, others)
        return (
            jnp.where(hermitian[..., None], values, others),
            jnp.where(each(hermitian), vectors, other_vectors),
        )

    eigenvalues, V = jax.lax.cond(anywhere(~hermitian), general, lambda: (values, vectors))
    return eigenvalues, V, jnp.linalg.inv(V)


@functools.partial(lasting_jvp, nondiff_argnums=(0,))
@full_precision
def _diagonalised(f: Function, X: Matrix, V: Matrix, inverse: Matrix, values: Array) -> Matrix:
    return (V * f.scalar(values)[..., None, :]) @ inverse


@_diagonalised.defjvp
@full_precision
def _diagonalised_jvp(f: Function, primals: tuple, tangents: tuple) -> tuple[Matrix, Matrix]:
    """Daleckii and Krein's formula, L(E) = V (f[λᵢ, λⱼ] ∘ V⁻¹EV) V⁻¹.

    Eigenvectors have no derivative at repeated eigenvalues, so L must not be differentiated as
    written. It is posed as the solution of a symmetric linear system stated with the iterative
    form of f. JAX runs the solver for first derivatives, and the statement only for higher ones.
    """
    X, V, inverse, values = primals
    slopes = f.slope(values[..., :, None], values[..., None, :])

    def system(pair: Array) -> Array:
        x, y = pair
        return jnp.stack([y, x - jax.jvp(f.iterative, (X,), (y.mT,))[1]])

    def solve(_: Callable, pair: Array) -> Array:
        x, y = pair
        return jnp.stack([y + V @ (slopes * (inverse @ x.mT @ V)) @ inverse, x])

    given = jnp.stack([tangents[0].mT, jnp.zeros_like(X)])
    tangent, _ = jax.lax.custom_linear_solve(system, given, solve, symmetric=True)
    return _diagonalised(f, *primals), tangent
