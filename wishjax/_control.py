"""Data-dependent control flow that survives `vmap` and both modes of differentiation."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox.internal as eqxi
import jax.numpy as jnp
from jaxtyping import Array, Bool

State = TypeVar("State")


def anywhere(flags: Bool[Array, "..."]) -> Bool[Array, ""]:
    """Whether any flag is set, in any member of an enclosing `vmap`.

    `lax.cond` on a batched predicate runs both branches. On this one it stays a real branch.
    """
    return eqxi.unvmap_any(jnp.any(flags))


def bounded_while(
    pending: Callable[[State], Any], step: Callable[[State], State], state: State, limit: int
) -> State:
    """Apply `step` while `pending` holds anywhere, at most about `limit` times.

    `step` must leave finished members unchanged. Reverse mode recomputes from checkpoints.
    """
    base = 8 if limit <= 64 else 16
    return eqxi.while_loop(
        lambda s: anywhere(pending(s)), step, state, max_steps=limit, kind="bounded", base=base
    )
