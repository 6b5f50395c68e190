"""The logarithm of an asset model's transform: the sum over its components, each on its clock."""

import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from .._transform import engine
from .._transform.explosion import real_exponent
from .._transform.method import Method
from .base import AffineAssets, AssetModel


def total(terms: Iterable[Array]) -> Array:
    """`sum`, without adding a zero to the first term."""
    return functools.reduce(operator.add, terms)


def exponent(
    parts: Sequence[AffineAssets],
    z: Inexact[Array, "..."],
    times: Iterable[Float[Array, "*#batch"]],
    *,
    real: Float[Array, "..."] | None = None,
    method: Method | None = None,
    leeway: Array | float = 1.0,
) -> Inexact[Array, "*batch"]:
    """log E exp(z·Y), continuous in z, where Y adds the log returns of independent `parts`.

    Each part runs for its own entry of `times`. The axes of `asset_shape` come last in z. A real z
    outside the strip of finite moments gives +inf. If a complex z may lie outside it, pass its real
    part as `real`, and it gives NaN there. `method` and `leeway` are as for `engine.exponent`.
    """

    def share(part: AffineAssets, t: Array) -> Array:
        problem, rate = part.tilt(z)
        if not jnp.iscomplexobj(z):
            return real_exponent(problem, t, rate)
        risky = None if real is None else part.tilt(real)[0]
        return engine.exponent(problem, t, rate, real=risky, method=method, leeway=leeway)

    return total(share(part, t) for part, t in zip(parts, times, strict=True))


def checked_method(method: Any, model: AssetModel, z: Callable[[], Array], *inputs: Any) -> Any:
    """`method`, or `ValueError` if it cannot solve some component at the orders `z()`."""
    for part, _ in model.components():
        engine.checked_method(method, lambda part=part: part.tilt(z())[0], model, *inputs)
    return method
