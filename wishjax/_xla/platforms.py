"""What differs between a CPU and an accelerator: special forms, and the precision of products."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def by_platform(
    name: str,
    *,
    cpu: Callable[[Array], Array],
    default: Callable[[Array], Array],
    jvp: Callable[[Array, Array], tuple[Array, Array]] | None,
    dtype: Callable[[Any], Any] = lambda given: given,
) -> Callable[[Array], Array]:
    """An elementwise operation that lowers to `cpu` for a CPU and to `default` for the rest.

    `lax.platform_dependent` would trace, batch and differentiate both forms at every use. A
    primitive is one equation until it is lowered. `dtype` maps the argument's type to the
    result's. `jvp(x, dx)` gives the value and its tangent. With `None`, the operation is linear
    and its own transpose.
    """
    primitive = Primitive(f"wishjax_{name}")
    primitive.def_abstract_eval(lambda x: x.update(dtype=dtype(x.dtype)))
    primitive.def_impl(jax.jit(lambda x: jax.lax.platform_dependent(x, cpu=cpu, default=default)))
    batching.defvectorized(primitive)
    mlir.register_lowering(primitive, mlir.lower_fun(default, multiple_results=False))
    mlir.register_lowering(primitive, mlir.lower_fun(cpu, multiple_results=False), platform="cpu")
    if jvp is None:
        ad.deflinear2(primitive, lambda cotangent, _: [primitive.bind(cotangent)])
    else:
        ad.primitive_jvps[primitive] = lambda primals, tangents: jvp(*primals, *tangents)
    return lambda x: primitive.bind(x)


def full_precision(f: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`f`, with all its float32 matrix products, and their derivatives, in true float32.

    By default a GPU may round the factors to TF32, which keeps three digits. JAX traces a custom
    derivative rule after `f` has returned, so such a rule needs this decorator too.
    """

    @functools.wraps(f)
    def wrapped(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with jax.default_matmul_precision("highest"):
            return f(*args, **kwargs)

    return wrapped
