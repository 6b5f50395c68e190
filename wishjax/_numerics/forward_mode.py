"""Jacobians in forward mode, and a wrapper that builds all of a function's derivatives on them.

With a few parameters the wrapper runs about as fast as reverse mode. It compiles much sooner,
since there is no second pass, and the function may hold a plain `while_loop`.
"""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from .._xla.lasting import lasting_jvp

Own = tuple[Float[Array, "*#batch"], ...]


def values_and_slopes(f: Callable[..., Any], *arguments: Any) -> tuple[Any, Any]:
    """The value of f, and along a first axis its slopes in every entry of the 1-D `arguments`."""
    leaves, structure = jax.tree.flatten(arguments)
    ends = np.cumsum([len(x) for x in leaves])

    def along(direction: Array) -> tuple[Any, Any]:
        return jax.jvp(f, arguments, structure.unflatten(jnp.split(direction, ends[:-1])))

    return jax.vmap(along, out_axes=(None, 0))(jnp.eye(ends[-1], dtype=leaves[0].dtype))


@functools.partial(lasting_jvp, nondiff_argnums=(0,))
def by_jacobian(f: Callable[[Any, Own], Any], shared: Any, own: Own) -> Any:
    """`f(shared, own)`, a tree of arrays that end in the batch axes.

    Each member of the batch may depend on all of `shared`, but only on its own entries of `own`.
    So each array of `own` costs one direction, and `shared` one for each of its numbers.
    """
    return f(shared, own)


@functools.partial(by_jacobian.defjvp, symbolic_zeros=True)
def _by_jacobian_jvp(f: Callable[[Any, Own], Any], primals: tuple, tangents: tuple) -> tuple:
    moving = jax.tree.map(lambda x: not isinstance(x, SymbolicZero), tangents)
    value, slopes = by_jacobian(functools.partial(_with_slopes, f, moving), *primals)
    shared, own = eqx.filter(tangents, moving)
    flat = ravel_pytree(shared)[0]

    def change(slopes: Array) -> Array:
        total = jnp.tensordot(
            flat.astype(slopes.dtype), slopes[: len(flat)], 1, precision="highest"
        )
        for slope, dx in zip(slopes[len(flat) :], jax.tree.leaves(own), strict=True):
            total += slope * dx
        return total

    return value, jax.tree.map(change, slopes)


def _with_slopes(f: Callable[[Any, Own], Any], moving: Any, shared: Any, own: Own) -> tuple:
    """`f`, and along a first axis its slopes in the `moving` numbers of `shared`, then of `own`."""
    (shared, own), fixed = eqx.partition((shared, own), moving)

    def moved(flat: Any, shifts: Own) -> Any:
        reshaped = jax.tree.map(lambda x, like: x.reshape(like.shape), flat, shared)
        shifted = jax.tree.map(lambda x, shift: x + shift[0], own, shifts)
        return f(*eqx.combine((reshaped, shifted), fixed))

    shifts = jax.tree.map(lambda x: jnp.zeros(1, x.dtype), own)
    return values_and_slopes(moved, jax.tree.map(jnp.ravel, shared), shifts)
