"""Whether JAX is tracing, in which case values are not known and no error can be raised."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jax.tree_util import tree_leaves


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is being traced by `jit`, `vmap` or differentiation."""
    return any(issubclass(kind, Tracer) for kind in set(map(type, tree_leaves(trees))))


def is_staging() -> bool:
    """Whether the caller is inside `jit` or a loop, where even work on constants is traced."""
    return isinstance(_negate(np.False_), Tracer)


_negate = jax.jit(jnp.logical_not)
