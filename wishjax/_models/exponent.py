"""The logarithm of an asset model's transform: the sum over its components, each on its clock."""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any

from jaxtyping import Array, Float, Inexact

from .._transform import engine
from .._transform.method import Method
from .base import AssetModel


def total(terms: Iterable[Array]) -> Array:
    """The sum, which for one term is that term itself."""
    return functools.reduce(operator.add, terms)


def exponent(
    model: AssetModel,
    z: Inexact[Array, "..."],
    t: Float[Array, "*#batch"],
    *,
    real: Float[Array, "..."] | None = None,
    method: Method | None = None,
    leeway: Array | float = 1.0,
) -> Inexact[Array, "*batch"]:
    """log E exp(z·Yₜ), continuous in z. The axes of `model.asset_shape` come last in z.

    `real` is the real part of z, where that may lie outside the strip of finite moments. The rest
    is as for `engine.exponent`.
    """
    terms = []
    for part, clock in model.components():
        problem, rate = part.tilt(z)
        risky = None if real is None else part.tilt(real)[0]
        terms.append(
            engine.exponent(problem, clock(t), rate, real=risky, method=method, leeway=leeway)
        )
    return total(terms)


def checked_method(method: Any, model: AssetModel, z: Callable[[], Array], *inputs: Any) -> Any:
    """`method`, after it has had the chance to refuse each component at the orders `z()`."""
    for part, _ in model.components():
        engine.checked_method(method, lambda part=part: part.tilt(z())[0], model, *inputs)
    return method


def chunk_size(model: AssetModel) -> int:
    """How many points to evaluate at once."""
    return min(engine.chunk_size(part.process) for part, _ in model.components())
