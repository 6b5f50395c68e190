"""The transform of Tr[BS] for a non-central Wishart matrix S, in closed form.

With α degrees of freedom, the scale G and the mean αG + X,

    log E exp(z Tr[BS]) = −α/2·log det(I − 2zBG) + z Tr[(I − 2zBG)⁻¹BX].

B, G and X are positive semidefinite, and any of them may be singular. The eigenvalues of BG are
real and non-negative, so every singularity lies on the positive real axis.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from ..._numerics import elementary
from ..._numerics.matrices import each, pair, product, trace
from ..._xla.lasting import lasting_jvp

Matrices = Float[Array, "*#batch d d"]
Nodes = Complex[Array, "*#batch nodes"]


def exponent(z: Nodes, alpha: Float[Array, ""], B: Matrices, G: Matrices, X: Matrices) -> Nodes:
    """The logarithm above, continuous where Im z ≥ 0 and arg z ≥ π/4 far from the origin."""
    log_det, shift = (_small if B.shape[-1] <= 2 else _spectral)(z, B, G, X)
    return z * shift - elementary.scale(log_det, alpha / 2)


def _small(z: Nodes, B: Matrices, G: Matrices, X: Matrices) -> tuple[Nodes, Nodes]:
    """The determinant and the adjugate as polynomials in z, which needs no eigenvalues."""
    excess, numerator = -2 * pair(B, G)[..., None], pair(B, X)[..., None]
    if B.shape[-1] == 2:
        det_B, mixed = _mixed_det(B, B) / 2, _mixed_det(G, X)
        excess = excess + z * (2 * det_B * _mixed_det(G, G))[..., None]
        numerator = numerator - z * (2 * det_B * mixed)[..., None]
    excess = z * excess
    return _log1p(excess), numerator * elementary.reciprocal(1 + excess)


def _mixed_det(x: Matrices, y: Matrices) -> Float[Array, "*batch"]:
    """Tr[adj(x) y] for symmetric 2 × 2 matrices. With y = x it is twice the determinant."""
    return trace(x) * trace(y) - pair(x, y)


@jax.custom_jvp
def _log1p(x: Nodes) -> Nodes:
    """log(1 + x), with its cut along the positive imaginary axis.

    Each factor 1 − 2zλ has an angle between −π and 0, so that of two may pass −π.
    """
    y = 1 + x
    # What the sum has rounded away matters, since α may multiply it by up to a thousand.
    value = elementary.log(y) + jnp.where(elementary.size(x) < 0.01, x - (y - 1), 0)
    return jnp.where(value.imag > np.pi / 2, value - 2j * np.pi, value)


_log1p.defjvps(lambda dx, _, x: elementary.reciprocal(1 + x) * dx)


@lasting_jvp
def _spectral(z: Nodes, B: Matrices, G: Matrices, X: Matrices) -> tuple[Nodes, Nodes]:
    """With B = LLᵀ, in the eigenbasis of LᵀGL. A node then costs d scalar logarithms."""
    values, vectors = jnp.linalg.eigh(B)
    L = vectors * jnp.sqrt(jnp.maximum(values, 0))[..., None, :]
    values, vectors = jnp.linalg.eigh(product(L.mT, G, L))
    L = product(L, vectors)
    weights = (L * product(X, L)).sum(-2)[..., None]
    excess = -2 * z[..., None, :] * jnp.maximum(values, 0)[..., None]
    return _log1p(excess).sum(-2), (weights * elementary.reciprocal(1 + excess)).sum(-2)


@_spectral.defjvp
def _spectral_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """Eigenvectors have no derivative where eigenvalues meet, but the inverse matrix has."""

    def matrices(z: Nodes, B: Matrices, G: Matrices, X: Matrices) -> tuple[Array, Array]:
        N, C = (product(B, x)[..., None, :, :] for x in (G, X))
        return jnp.eye(B.shape[-1], dtype=z.dtype) - each(2 * z) * N, C.astype(z.dtype)

    (K, C), (dK, dC) = jax.jvp(matrices, primals, tangents)
    inverse = jnp.linalg.inv(K)
    shift = pair(inverse.mT, dC) - pair(product(inverse, C, inverse).mT, dK)
    return _spectral(*primals), (pair(inverse.mT, dK), shift)
