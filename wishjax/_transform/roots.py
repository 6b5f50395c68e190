"""Complex symmetric roots X of the algebraic Riccati equation XM + MᵀX − 2XAX + v = 0."""

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Bool, Float

from .._numerics.matrices import Matrix, each, identity, poison, product, size
from .._xla.lasting import lasting_jvp
from .._xla.platforms import full_precision
from ..linalg._spectral import SQRT, evaluate

_SIGN_ITERATIONS = 64
_NEWTON_ITERATIONS = 12


@full_precision
def defects(M: Matrix, Q: Matrix) -> tuple[Float[Array, "*batch"], Float[Array, ""]]:
    """How far MᵀA⁻¹ = A⁻¹M fails, as ‖MA − AMᵀ‖/(‖M‖‖A‖), and Q's reciprocal condition number."""
    A = Q.mT @ Q
    MA = product(M, A)
    asymmetry = size(MA - MA.mT) / jnp.maximum(size(M) * size(A), jnp.finfo(Q.dtype).tiny)
    return asymmetry, jnp.nan_to_num(1 / (size(Q) * size(jnp.linalg.inv(Q))))


def defect_limit(Q: Matrix) -> float:
    """The explicit root needs an asymmetry below this, and a reciprocal condition above it."""
    return float(jnp.finfo(Q.dtype).eps) ** 0.5


def explicit_root(M: Matrix, Q: Matrix, v: Matrix) -> Matrix:
    """The paper's (A⁻¹M + Q⁻¹√v̄ Q⁻ᵀ)/2, and NaN where it does not apply."""
    asymmetry, conditioning = defects(M, Q)
    applies = (asymmetry <= defect_limit(Q)) & (conditioning >= defect_limit(Q))
    inverse = jnp.linalg.inv(Q)
    drift = product(inverse.mT, M, Q.mT)
    v_bar = 2 * product(Q, v, Q.mT) + product(drift.mT, drift)
    root = product(inverse, drift + evaluate(SQRT, v_bar), inverse.mT) / 2
    return poison(root, each(applies))


def hamiltonian(M: Matrix, A: Matrix, v: Matrix) -> Matrix:
    """[[M, 2A], [v, −Mᵀ]], the generator of the linearised flow."""
    M, A, v = jnp.broadcast_arrays(M, A, v)
    return jnp.block([[M, 2 * A], [v, -M.mT]])


@full_precision
def general_root(M: Matrix, A: Matrix, v: Matrix) -> Matrix:
    """The stabilising root, from Newton's iteration for the sign of the Hamiltonian."""
    eps = float(jnp.finfo(M.dtype).eps)
    # A slightly complex v takes imaginary eigenvalues off the axis, so that an oscillating real
    # problem gets the limit of its neighbours' roots.
    start = hamiltonian(M, A, v + 1j * eps**0.5 * each(size(v)) * identity(v))

    def step(state: tuple) -> tuple:
        Z, _, count = state
        inverse = jnp.linalg.inv(Z)
        scale = each(jnp.sqrt(size(inverse) / size(Z)))
        new = (Z * scale + inverse / scale) / 2
        return new, jnp.any(size(new - Z) > eps**0.6 * size(Z)), count + 1

    sign, *_ = jax.lax.while_loop(
        lambda state: state[1] & (state[2] < _SIGN_ITERATIONS), step, (start, True, 0)
    )
    # The stable subspace is spanned by [I; −X], which sign + I annihilates.
    left, right = jnp.split(sign + identity(sign), 2, -1)
    q, r = jnp.linalg.qr(right)
    return jax.scipy.linalg.solve_triangular(r, q.mT.conj() @ left)


def lyapunov(K: Matrix, C: Matrix) -> tuple[Matrix, Bool[Array, "*batch"]]:
    """Y with KY + YKᵀ + C = 0, and whether that equation is regular. Y is zero where it is not."""
    K, C = jnp.broadcast_arrays(K, C)
    batch, n, eye = K.shape[:-2], K.shape[-1] ** 2, identity(K)
    operator = K[..., :, None, :, None] * eye[:, None, :]
    operator = (operator + jnp.swapaxes(jnp.swapaxes(operator, -1, -2), -3, -4)).reshape(
        *batch, n, n
    )
    fixed = jax.lax.stop_gradient(operator)
    limit = float(jnp.finfo(K.dtype).eps) ** -0.7
    regular = size(fixed) * size(jnp.linalg.inv(fixed)) < limit
    operator = jnp.where(each(regular), operator, identity(operator))
    Y = jnp.linalg.solve(operator, -C.reshape(*batch, n, 1).astype(K.dtype)).reshape(K.shape)
    return jnp.where(each(regular), (Y + Y.mT) / 2, 0), regular


def closed_loop(M: Matrix, A: Matrix, X: Matrix) -> Matrix:
    return M - 2 * product(A, X)


def _residual(M: Matrix, A: Matrix, v: Matrix, X: Matrix) -> Matrix:
    half = product(X, M - product(A, X))
    return half + half.mT + v


@lasting_jvp
def refined(M: Matrix, A: Matrix, v: Matrix, guess: Matrix) -> Matrix:
    """The root that Newton's method reaches from `guess`, or NaN. Differentiated implicitly."""

    def step(state: tuple) -> tuple:
        X, residual, _, count = state
        new = X + lyapunov(closed_loop(M, A, X).mT, residual)[0]
        rest = _residual(M, A, v, new)
        better = each(size(rest) < size(residual))
        gaining = jnp.any(size(rest) < size(residual) / 2)
        return jnp.where(better, new, X), jnp.where(better, rest, residual), gaining, count + 1

    X = (guess + guess.mT) / 2
    X, residual, *_ = jax.lax.while_loop(
        lambda state: state[2] & (state[3] < _NEWTON_ITERATIONS),
        step,
        (X, _residual(M, A, v, X), True, 0),
    )
    terms = size(v) + size(M) * (1 + size(X)) + size(product(abs(X), abs(A), abs(X)))
    return poison(X, each(size(residual) <= float(jnp.finfo(X.dtype).eps) ** 0.8 * terms))


def _refined_jvp(primals: tuple, tangents: tuple) -> tuple[Matrix, Matrix]:
    M, A, *_ = primals
    X = refined(*primals)
    fixed_v = isinstance(tangents[2], SymbolicZero)
    dM, dA, dv = (
        jnp.zeros_like(x) if isinstance(dx, SymbolicZero) else dx
        for x, dx in zip(primals[:3], tangents[:3], strict=True)
    )
    dX, regular = lyapunov(closed_loop(M, A, X).mT, _residual(dM, dA, dv, X))
    # A multiple root has no derivative, except that zero stays a root while v stays zero.
    return X, poison(dX, each(regular | (fixed_v & (size(X) == 0))))


refined.defjvp(_refined_jvp, symbolic_zeros=True)
