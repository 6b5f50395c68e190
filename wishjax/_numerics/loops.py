"""Data-dependent control flow that survives `vmap` and both modes of differentiation."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
from jax.custom_derivatives import SymbolicZero

from .._xla.lasting import lasting_jvp
from .._xla.tracing import anywhere as anywhere
from .._xla.tracing import derivative_order as derivative_order

State = TypeVar("State")


def bounded_while(
    pending: Callable[[State], Any],
    step: Callable[[State], State],
    state: State,
    limit: int,
    derivative_limit: int | None = None,
    *,
    reversible: bool = True,
) -> State:
    """Apply `step` while `pending` holds for any member of a batch, at most `limit` times.

    `step` must leave finished members unchanged. Values come from a `while_loop`. Derivatives come
    from a scan that stores one state per step, so `derivative_limit` may allow them fewer steps.
    With `reversible=False` they use the `while_loop` too, which is quicker but has no reverse mode.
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


def recomputed(f: Callable[..., Any]) -> Callable[..., Any]:
    """`f`, run again in reverse mode instead of keeping its intermediate values."""
    return jax.checkpoint(f, prevent_cse=False)  # pyright: ignore[reportPrivateImportUsage]
