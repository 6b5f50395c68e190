"""Hints to XLA's CPU fuser. They change no value, and other platforms never see them.

The fuser copies a chain of cheap operations into every kernel that uses it, however long the chain,
and it drops `optimization_barrier` before it starts. It does not copy a complex division, so
dividing an array by a disguised 1 makes it compute the array once and store it.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact

from .platforms import by_platform


def _divide_by_one(z: Inexact[Array, "*batch"]) -> Inexact[Array, "*batch"]:
    if not jnp.iscomplexobj(z):
        return _divide_by_one(jax.lax.complex(z, jnp.zeros_like(z))).real
    # XLA cannot tell that this is 1, but LLVM can, so no division is run. It must depend on z, or
    # XLA would hoist it out of a loop, and LLVM would no longer see its value.
    one = (z.real > 0).astype(jnp.int32) | 1
    return z / one.astype(z.dtype)


_store = by_platform("store", cpu=_divide_by_one, default=lambda z: z, jvp=None)


def stored(z: Inexact[Array, "*batch"]) -> Inexact[Array, "*batch"]:
    """`z` and its derivative, each computed once for all their users."""
    return _store(z)


def stored_together(*arrays: Inexact[Array, "*#batch"]) -> tuple[Inexact[Array, "*batch"], ...]:
    """Each of `arrays` stored by one kernel, which compiles sooner than a kernel for each."""
    # The fuser never copies a stack. The negations keep XLA from cancelling stack and unstack.
    return tuple(-x for x in jnp.unstack(-jnp.stack(jnp.broadcast_arrays(*arrays))))


@jax.custom_jvp
def stored_value(z: Inexact[Array, "*batch"]) -> Inexact[Array, "*batch"]:
    """`z`, computed once for all its users. Its derivative is not stored."""
    return stored(z)


stored_value.defjvps(lambda dz, *_: dz)


@jax.custom_jvp
def stored_for_derivatives(z: Inexact[Array, "*batch"]) -> Inexact[Array, "*batch"]:
    """`z`, fused freely into a value but computed once for all the derivatives that use it."""
    return z


@stored_for_derivatives.defjvp
def _stored_for_derivatives_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    return stored(*primals), tangents[0]
