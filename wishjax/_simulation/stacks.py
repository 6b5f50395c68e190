"""Small matrices with the path axis last, where XLA vectorises across paths."""

import functools
import operator

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

Stack = Float[Array, "rows columns paths"]

_SMALL = 4


def total(x: Array, axis: int = 0) -> Array:
    """The sum over one axis. Written out, a short sum fuses with its neighbours."""
    if not 0 < x.shape[axis] <= _SMALL:
        return x.sum(axis)
    terms = (lax.index_in_dim(x, i, axis, keepdims=False) for i in range(x.shape[axis]))
    return functools.reduce(operator.add, terms)


def apply(matrix: Float[Array, "m d"], x: Float[Array, "d *rest"]) -> Float[Array, "m *rest"]:
    """One matrix times the first axis of `x`."""
    if len(x) > _SMALL:
        return jnp.tensordot(matrix, x, 1, precision="highest")
    return total(jnp.expand_dims(matrix.T, range(2, x.ndim + 1)) * x[:, None])


def sandwich(matrix: Float[Array, "m d"], S: Stack) -> Stack:
    """matrix · S · matrixᵀ for symmetric S."""
    return apply(matrix, apply(matrix, S).swapaxes(0, 1))


def trace_with(matrix: Float[Array, "d d"], S: Stack) -> Float[Array, " paths"]:
    """Tr[matrix · S] for symmetric S."""
    return total(total(matrix[..., None] * S))


def gram(L: Stack) -> Stack:
    """LLᵀ."""
    return total(L[:, None] * L, axis=2)


def diagonal(S: Stack) -> Float[Array, "d paths"]:
    return jnp.stack([S[i, i] for i in range(len(S))])


def correlate(covariance: Stack, z: Float[Array, "d paths"]) -> tuple[Stack, Array]:
    """What a clipped Cholesky factor leaves of a nearly semidefinite matrix, and factor · z."""
    tiny = jnp.finfo(covariance.dtype).tiny

    def eliminate(j: Array, state: tuple[Stack, Array]) -> tuple[Stack, Array]:
        rest, result = state
        deviation = jnp.sqrt(jnp.maximum(diagonal(rest), 0))
        column = jnp.clip(rest[j] / jnp.maximum(deviation[j], tiny), -deviation, deviation)
        return rest - column * column[:, None], result + column * z[j]

    return lax.fori_loop(0, len(z), eliminate, (covariance, jnp.zeros_like(covariance[0])))
