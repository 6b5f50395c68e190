"""Eigenvalues and eigenvectors of many small complex matrices at once, by the QR algorithm.

The batch axes are last and nothing calls LAPACK. There are no derivatives. A defective matrix has
no basis of eigenvectors, so the caller must check the residual.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex

from .._xla.fusion import stored
from .elementary import reciprocal, scale, size, sqrt, square_modulus
from .loops import anywhere
from .matrices import Planes, planes

_SWEEPS = 10  # For each eigenvalue, at most. Three are usual.


def diagonalised(K: Planes) -> tuple[Complex[Array, "d *batch"], Planes, Planes]:
    """λ, V and V⁻¹ with K = V diag(λ) V⁻¹."""
    negligible = jnp.finfo(K.dtype).eps * planes.frobenius(K)
    T, U = _triangular(*_hessenberg(K), negligible)
    values, eye = planes.diagonal(T), planes.identity(T)
    gap = values[None] - values[:, None]
    above = planes.shared(~jnp.tri(len(K), dtype=bool), K)
    # Equal eigenvalues with independent eigenvectors have 0/0 here, and any number serves.
    weight = stored(jnp.where(above & (size(gap) > negligible), reciprocal(gap), 0))
    coupling = jnp.where(above, T, 0)

    def substitute(_: Array, state: tuple[Planes, Planes]) -> tuple[Planes, Planes]:
        """Each pass settles one more diagonal of T's eigenvectors and of their inverse."""
        upper = planes.product(coupling, state[0]) * weight
        return eye + upper, eye - planes.product(upper, state[1])

    start = jnp.broadcast_to(eye, T.shape)
    right, left = jax.lax.fori_loop(1, len(K), substitute, (start, start))
    return values, planes.product(U, right), planes.product(left, planes.transpose(U).conj())


def _hessenberg(K: Planes) -> tuple[Planes, Planes]:
    """T, zero below its subdiagonal, and a unitary U with K = UTUᴴ, by reflections."""
    rows, eye = jnp.arange(len(K)).reshape(-1, *[1] * (K.ndim - 2)), planes.identity(K)

    def reflect(j: Array, state: tuple[Planes, Planes]) -> tuple[Planes, Planes]:
        T, U = state
        column, head = jnp.where(rows > j, T[:, j], 0), T[j + 1, j]
        length, own = square_modulus(column).sum(0), square_modulus(head)
        shift = jnp.where(own > 0, scale(head, jnp.sqrt(length / own)), jnp.sqrt(length))
        weight = jnp.where(length > 0, 1 / (length + jnp.sqrt(length * own)), 0)
        normal = stored(column + jnp.where(rows == j + 1, shift, 0))
        mirror = stored(eye - scale(normal[:, None] * normal.conj(), weight))
        return planes.product(mirror, T, mirror), planes.product(U, mirror)

    return jax.lax.fori_loop(0, len(K) - 2, reflect, (K, jnp.broadcast_to(eye, K.shape)))


def _triangular(T: Planes, U: Planes, negligible: Array) -> tuple[Planes, Planes]:
    """Schur's form, from Hessenberg's. Each matrix works on its own last unsettled row."""
    d, eye = len(T), planes.identity(T)

    def unsettled(T: Planes) -> Bool[Array, "d-1 *batch"]:
        return size(planes.diagonal(T[1:, :-1])) > negligible

    def sweep(state: tuple) -> tuple:
        count, T, U = state
        live = unsettled(T)
        block = T[:2, :2]
        for i in range(1, d - 1):
            block = jnp.where(live[i], T[i : i + 2, i : i + 2], block)
        shift = eye * stored(_nearer_eigenvalue(block))
        R, rotations = _factorised(T - shift, live)
        both = _rotated(jnp.concatenate([R, U]), rotations)
        return count + 1, both[:d] + shift, both[d:]

    def pending(state: tuple) -> Array:
        return (state[0] < _SWEEPS * d) & anywhere(unsettled(state[1]))

    return jax.lax.while_loop(pending, sweep, (0, T, U))[1:]


def _nearer_eigenvalue(block: Planes) -> Complex[Array, "*batch"]:
    """Wilkinson's shift: the eigenvalue of a 2 × 2 matrix that is nearer to its last entry."""
    half, cross = 0.5 * (block[0, 0] - block[1, 1]), block[0, 1] * block[1, 0]
    root = sqrt(half * half + cross)
    far = half + jnp.where((half * root.conj()).real < 0, -root, root)
    return block[1, 1] - jnp.where(square_modulus(far) > 0, cross * reciprocal(far), 0)


def _factorised(T: Planes, live: Bool[Array, "d-1 *batch"]) -> tuple[Planes, list]:
    """R and the Givens rotations of T = QR. Subdiagonal entries not `live` count as zero."""
    row, rows, rotations = T[0], [], []
    for i, below in enumerate(T[1:]):
        a, b = row[i], below[i]
        unit = jax.lax.rsqrt(square_modulus(a) + square_modulus(b))
        c = stored(jnp.where(live[i], scale(a, unit), 1))
        s = stored(jnp.where(live[i], scale(b, unit), 0))
        rows.append(c.conj() * row + s.conj() * below)
        row = stored(c * below - s * row)
        rotations.append((c, s))
    upper = planes.shared(jnp.tri(len(T), dtype=bool).T, T)
    return jnp.where(upper, jnp.stack([*rows, row]), 0), rotations


def _rotated(x: Planes, rotations: list) -> Planes:
    """xQ."""
    column, columns = x[:, 0], []
    for i, (c, s) in enumerate(rotations, 1):
        columns.append(c * column + s * x[:, i])
        column = stored(c.conj() * x[:, i] - s.conj() * column)
    return jnp.stack([*columns, column], 1)
