"""Data-dependent control flow that survives `vmap` and both modes of differentiation."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Bool, Int

from .._xla.lasting import lasting_jvp

State = TypeVar("State")


def anywhere(flags: Bool[Array, "..."]) -> Bool[Array, ""]:
    """Whether any flag is set, in any member of an enclosing `vmap`.

    `lax.cond` on a batched predicate runs both branches. On this one it stays a real branch.
    """
    return eqxi.unvmap_any(jnp.any(flags))


def bounded_while(
    pending: Callable[[State], Any],
    step: Callable[[State], State],
    state: State,
    limit: int,
    derivative_limit: int | None = None,
    *,
    reversible: bool = True,
) -> State:
    """Apply `step` while `pending` holds anywhere, at most `limit` times.

    `step` must leave finished members unchanged. Values come from a plain loop. Derivatives come
    from a scan that keeps one state per step, so they may be given a smaller limit. Unless
    `reversible`, they come from the plain loop too, which is quicker but has no reverse mode.
    """

    def plain(step: Callable[[State], State], state: State) -> State:
        return jax.lax.while_loop(
            lambda c: (c[0] < limit) & anywhere(pending(c[1])),
            lambda c: (c[0] + 1, step(c[1])),
            (0, state),
        )[1]

    if not reversible:
        return plain(step, state)
    step = eqx.filter_closure_convert(step, state)
    arrays, static = eqx.partition(step, eqx.is_array)

    @lasting_jvp
    def loop(arrays: Any, state: State) -> State:
        return plain(eqx.combine(arrays, static), state)

    def scan(arrays: Any, state: State) -> State:
        def body(state: State, _: None) -> tuple[State, None]:
            go, advance = anywhere(pending(state)), eqx.combine(arrays, static)
            return jax.lax.cond(go, lambda: advance(state), lambda: state), None

        return jax.lax.scan(recomputed(body), state, length=derivative_limit or limit)[0]

    def loop_jvp(primals: tuple, tangents: tuple) -> tuple[State, State]:
        # Leaving out the zero tangents keeps constants from being differentiated.
        moving = jax.tree.map(lambda x: not isinstance(x, SymbolicZero), tangents)
        active, fixed = eqx.partition(primals, moving)
        return jax.jvp(
            lambda x: scan(*eqx.combine(x, fixed)), (active,), (eqx.filter(tangents, moving),)
        )

    loop.defjvp(loop_jvp, symbolic_zeros=True)
    return loop(arrays, state)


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


def recomputed(f: Callable[..., Any]) -> Callable[..., Any]:
    """`f`, run again in reverse mode instead of keeping its intermediate values."""
    return jax.checkpoint(f, prevent_cse=False)  # pyright: ignore[reportPrivateImportUsage]
