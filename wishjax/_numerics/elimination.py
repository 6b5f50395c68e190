"""Gaussian elimination on small matrices with the batch axes last."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Inexact

from .._xla.fusion import stored
from . import elementary
from .matrices import Planes, planes


@jax.custom_jvp
def inverse(x: Planes) -> tuple[Planes, Inexact[Array, "*batch"]]:
    """The inverse and the determinant, by Gauss–Jordan elimination with partial pivoting."""
    d = len(x)
    if d == 1:
        return elementary.reciprocal(x), x[0, 0]
    if d == 2:
        det = x[0, 0] * x[1, 1] - x[0, 1] * x[1, 0]
        adjugate = planes.transpose(x[::-1, ::-1]) * (2 * planes.identity(x.real) - 1)
        return stored(adjugate * stored(elementary.reciprocal(det))), det
    rows = jnp.arange(d).reshape((d,) + (1,) * (x.ndim - 2))

    # Rows are never exchanged. The row with the largest candidate is added to the pivot row, with
    # the sign that avoids cancellation, which is as stable and leaves the determinant alone.
    table, det = jnp.concatenate([x, jnp.broadcast_to(planes.identity(x), x.shape)], axis=1), 1
    for k in range(d):
        column, row = table[:, 0], table[k]
        if k < d - 1:
            below = column[k + 1 :]
            best = rows[: d - k - 1] == jnp.argmax(elementary.size(below), axis=0)
            sign = jnp.where(best, jnp.where((below * column[k].conj()).real < 0, -1, 1), 0)
            row = row + (sign.astype(x.real.dtype)[:, None] * table[k + 1 :]).sum(0)
        det, row = det * row[0], stored(row[1:] * stored(elementary.reciprocal(row[0])))
        table = jnp.where((rows == k)[:, None], row, table[:, 1:] - column[:, None] * row)
    return stored(table), jnp.asarray(det)


@inverse.defjvp
def _inverse_jvp(primals: tuple[Planes], tangents: tuple[Planes]) -> tuple[tuple, tuple]:
    inv, det = inverse(*primals)
    left = planes.product(inv, tangents[0])
    return (inv, det), (-planes.product(left, inv), det * planes.trace(left))


def unpivoted_inverse(x: Planes) -> Planes:
    """Runs and compiles in half the time of `inverse`. A small pivot spoils it, so check it."""
    rows = jnp.arange(len(x)).reshape(-1, *[1] * (x.ndim - 2))

    def eliminate(k: Array, x: Planes) -> Planes:
        column, here = x[:, k], rows == k
        row = stored(jnp.where(here, 1, x[k]) * stored(elementary.reciprocal(column[k])))
        return jnp.where(here[:, None], row, jnp.where(here, 0, x) - column[:, None] * row)

    return jax.lax.fori_loop(0, len(x), eliminate, x)


def pivots(x: Planes) -> list[Inexact[Array, "*batch"]]:
    """The pivots of elimination without row exchanges."""
    found = [x[0, 0]]
    while len(x) > 1:
        x = x[1:, 1:] - x[1:, :1] * (x[:1, 1:] * elementary.reciprocal(found[-1]))
        found.append(x[0, 0])
    return found


def log_det(
    det: Inexact[Array, "*batch"], G: Planes, WG: Planes
) -> tuple[Inexact[Array, "*batch"], Bool[Array, "*batch"]]:
    """log det(I + GP) on the branch of the Riccati flow, and whether that flow is finite.

    `det` is the determinant and WG = (I + GP)⁻¹G = (G⁻¹ + P)⁻¹. Where the transform is finite, G
    and WG are complex symmetric with positive semidefinite real parts. Every pivot of such a
    matrix lies in the right half plane, so det G / det WG is a product of factors that never
    cross the negative axis.
    """
    G, WG = jax.lax.stop_gradient((G, WG))
    bound = jnp.maximum(planes.frobenius(G), planes.frobenius(WG))
    finite = ~(_shifted_pivots(WG, bound).real <= 0).any(0)
    if not jnp.iscomplexobj(det):
        return jnp.log(jnp.abs(det)), finite & ~(det <= 0)
    return elementary.log(det) if len(G) == 1 else log_ratio(det, G, WG, bound)[0], finite


def log_ratio(
    ratio: Complex[Array, "*batch"], top: Planes, bottom: Planes, bound: Float[Array, "*#batch"]
) -> tuple[Complex[Array, "*batch"], Bool[Array, "*batch"]]:
    """The logarithm of `ratio` = det top / det bottom, and whether its branch is certain.

    It is continuous among matrices with semidefinite Hermitian parts, whose pivots all lie in the
    right half plane. Their rounding is relative to `bound`.
    """
    above, below = _shifted_pivots(top, bound), _shifted_pivots(bottom, bound)
    phase = stored(elementary.log(above * below.conj())).imag.sum(0)
    principal = stored(elementary.log(ratio))
    turns = (phase - jax.lax.stop_gradient(principal).imag) / (2 * np.pi)
    sure = (jnp.minimum(above.real, below.real) > 0).all(0) & (abs(turns - jnp.round(turns)) < 0.1)
    return principal + 2j * np.pi * jnp.round(turns), sure


def _shifted_pivots(x: Planes, bound: Float[Array, "*#batch"]) -> Inexact[Array, "d *batch"]:
    """The pivots of x + εI. In a ratio, the ε of a null space that both matrices share cancels."""
    info = np.finfo(x.dtype)
    return jnp.stack(pivots(x + (info.eps**0.8 * bound + info.tiny**0.25) * planes.identity(x)))


def correlate(covariance: Planes, z: Float[Array, "d *batch"]) -> tuple[Planes, Array]:
    """The remainder `covariance` − LLᵀ, and Lz. L is a Cholesky factor, clipped to stay real."""
    tiny = jnp.finfo(covariance.dtype).tiny

    def eliminate(j: Array, state: tuple[Planes, Array]) -> tuple[Planes, Array]:
        rest, result = state
        deviation = jnp.sqrt(jnp.maximum(planes.diagonal(rest), 0))
        column = jnp.clip(rest[j] / jnp.maximum(deviation[j], tiny), -deviation, deviation)
        return rest - column * column[:, None], result + column * z[j]

    return jax.lax.fori_loop(0, len(z), eliminate, (covariance, jnp.zeros_like(covariance[0])))
