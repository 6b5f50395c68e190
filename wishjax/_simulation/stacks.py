"""Small matrices with the path axis last, where XLA vectorises across paths."""

import functools
import operator

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

Stack = Float[Array, "rows columns paths"]


def total(x: Array) -> Array:
    """The sum over the first axis. Written out, a short sum fuses with its neighbours."""
    return functools.reduce(operator.add, list(x)) if 0 < len(x) <= 4 else x.sum(0)


def apply(matrix: Float[Array, "m d"], x: Float[Array, "d *rest"]) -> Float[Array, "m *rest"]:
    """One matrix times the first axis of `x`."""
    if len(x) > 4:
        return jnp.tensordot(matrix, x, 1, precision="highest")
    return total(jnp.expand_dims(matrix.T, range(2, x.ndim + 1)) * x[:, None])


def sandwich(matrix: Float[Array, "m d"], S: Stack) -> Stack:
    """matrix · S · matrixᵀ for symmetric S."""
    return apply(matrix, apply(matrix, S).swapaxes(0, 1))


def gram(L: Stack) -> Stack:
    """LLᵀ."""
    columns = L.swapaxes(0, 1)
    return total(columns[:, :, None] * columns[:, None])


def diagonal(S: Stack) -> Float[Array, "d paths"]:
    return jnp.stack([S[i, i] for i in range(len(S))])


def correlate(covariance: Stack, z: Float[Array, "d paths"]) -> Float[Array, "d paths"]:
    """The Cholesky factor times `z`. A singular or slightly indefinite matrix is clipped."""
    tiny = jnp.finfo(covariance.dtype).tiny

    def eliminate(j: Array, state: tuple[Stack, Array]) -> tuple[Stack, Array]:
        rest, result = state
        deviation = jnp.sqrt(jnp.maximum(diagonal(rest), 0))
        column = jnp.clip(rest[j] / jnp.maximum(deviation[j], tiny), -deviation, deviation)
        return rest - column * column[:, None], result + column * z[j]

    return lax.fori_loop(0, len(z), eliminate, (covariance, jnp.zeros_like(covariance[0])))[1]
