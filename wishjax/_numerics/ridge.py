"""Least squares that stays well behaved where regressors repeat or barely vary."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def ridge_solve(
    gram: Float[Array, "n n"], moments: Float[Array, " n"], ridge: Float[Array, ""]
) -> Float[Array, " n"]:
    """The β with (XᵀX + ridge·I)β = Xᵀy. The ridge is raised to stand above the rounding of XᵀX."""
    limits = jnp.finfo(gram.dtype)
    ridge = jnp.maximum(ridge, 30 * limits.eps * jnp.diagonal(gram).max()) + limits.tiny**0.5
    factor = jax.scipy.linalg.cho_factor(gram + ridge * jnp.eye(len(gram), dtype=gram.dtype))
    return jax.scipy.linalg.cho_solve(factor, moments)
