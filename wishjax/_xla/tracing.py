"""Questions about the JAX transformations that a call runs under."""

from typing import Any

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray, Tracer, eval_context
from jax.extend.core import Primitive, get_opaque_trace_state
from jax.interpreters import ad, batching, mlir
from jax.tree_util import tree_leaves
from jaxtyping import Array, Bool, Int


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is being traced by `jit`, `vmap` or differentiation."""
    return any(issubclass(kind, Tracer) for kind in set(map(type, tree_leaves(trees))))


def is_staging() -> bool:
    """Whether the caller is inside `jit` or a loop, where even work on constants is traced."""
    return isinstance(_negate(np.False_), Tracer)


_negate = jax.jit(jnp.logical_not)


def is_transformed() -> bool:
    """Whether the caller is inside any transformation, even if none of its arrays is traced."""
    state = get_opaque_trace_state()
    with eval_context():
        return state != get_opaque_trace_state()


def untransformed() -> Any:
    """A context in which work on concrete values runs at once, even inside `jit`."""
    return eval_context()


def anywhere(flags: Bool[Array, "..."]) -> Bool[Array, ""]:
    """Whether any flag is set, in any member of an enclosing `vmap`.

    `lax.cond` on a batched predicate runs both branches. On this one it stays a real branch.
    """
    return eqxi.unvmap_any(jnp.any(flags))


def derivative_order(*arrays: Array) -> Int[Array, ""]:
    """How many times over `arrays` are being differentiated. The compiler sees a constant."""
    return _order.bind(*arrays, order=0)


def _order_jvp(arrays: tuple, _: tuple, *, order: int) -> tuple[Array, Any]:
    return _order.bind(*arrays, order=order + 1), ad.Zero(ShapedArray((), jax.dtypes.float0))


# A primitive, since JAX forgets a `custom_jvp` once it has differentiated a scan in reverse.
_order = Primitive("wishjax_derivative_order")
_order.def_impl(lambda *_, order: jnp.int32(order))
_order.def_abstract_eval(lambda *_, order: ShapedArray((), np.dtype(np.int32)))
mlir.register_lowering(_order, mlir.lower_fun(_order.impl, multiple_results=False))
batching.primitive_batchers[_order] = lambda x, _, order: (_order.bind(*x, order=order), None)
ad.primitive_jvps[_order] = _order_jvp
