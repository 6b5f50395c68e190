"""A `custom_jvp` that still holds in second derivatives through a loop.

When JAX differentiates a scan in reverse, it replaces each `custom_jvp` in it by the bare function.
A second derivative is then silently wrong if that function takes inputs whose gradient is stopped,
and fails if it has a `while_loop`. JAX never looks inside a primitive, so the call is put in one.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
from jax.core import eval_jaxpr
from jax.extend.core import Jaxpr, Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from . import tracing

Result = TypeVar("Result")


class lasting_jvp(jax.custom_jvp[Result]):
    """`jax.custom_jvp`, for a function that JAX could not differentiate without the rule."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Result:
        call = super().__call__
        if not tracing.is_traced(arguments, keywords):
            return call(*arguments, **keywords)
        return sealed(lambda: call(*arguments, **keywords))


def without_derivative(tree: Any, message: str) -> Any:
    """`tree`, made to raise `TypeError` if it is differentiated. Concrete leaves stay concrete."""

    def refuse(*_: Any) -> Any:
        raise TypeError(message)

    guard = lasting_jvp(lambda x: x)
    guard.defjvp(refuse)
    traced, concrete = eqx.partition(tree, tracing.is_traced)
    return eqx.combine(guard(traced), concrete)


def sealed(f: Callable[[], Result]) -> Result:
    """`f()` as one operation, whose operands are the arrays that `f` closes over."""
    closed, shapes = jax.make_jaxpr(f, return_shape=True)()
    if closed.effects:  # Such as a user's `jax.debug.print`, which JAX must see
        return f()
    return jax.tree.structure(shapes).unflatten(_call.bind(*closed.consts, body=closed.jaxpr))


def _evaluate(*operands: Array, body: Jaxpr) -> list[Array]:
    return eval_jaxpr(body, operands)


def _batched(operands: tuple, axes: tuple, *, body: Jaxpr) -> tuple[list[Array], list[int]]:
    mapped = jax.vmap(lambda *x: _evaluate(*x, body=body), tuple(axes))
    results = sealed(lambda: mapped(*operands))
    return results, [0] * len(results)


def _jvp(operands: tuple, tangents: tuple, *, body: Jaxpr) -> tuple[list[Array], list[Array]]:
    moving = {i: dx for i, dx in enumerate(tangents) if not isinstance(dx, ad.Zero)}

    def f(moved: dict[int, Array]) -> list[Array]:
        return _evaluate(*(dict(enumerate(operands)) | moved).values(), body=body)

    return jax.jvp(f, ({i: operands[i] for i in moving},), (moving,))


_call = Primitive("wishjax_sealed")
_call.multiple_results = True
_call.def_impl(_evaluate)
_call.to_lojax = _evaluate  # pyright: ignore  # Later releases of JAX lower in two steps.
_call.def_abstract_eval(lambda *_, body: [x.aval for x in body.outvars])
mlir.register_lowering(_call, mlir.lower_fun(_evaluate))
batching.primitive_batchers[_call] = _batched
ad.primitive_jvps[_call] = _jvp
