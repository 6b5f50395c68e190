"""The random variables that options are written on, known by their transforms.

A few numbers of a contract, its `terms`, pick one variable out of a family. They lie along a last
axis. The model's clocks are applied to the terms before any compiled code sees them, so a model
shares that code with its versions on any clock.
"""

import abc
import dataclasses
import math
from collections.abc import Callable
from typing import Any, Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from ..._models.base import AssetModel, check_assets
from ..._models.clock import Clock, reading
from ..._models.exponent import checked_method, exponent
from ..._numerics import checks
from ..._transform import engine
from ..._transform.method import Method

Result = TypeVar("Result")

_MOST_SLOPES = 1024  # Transforms times parameters


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
@dataclasses.dataclass(frozen=True)
class Underlying(abc.ABC):
    """A family of random variables built on independent models.

    Attributes:
        parts: The models, each on one Wishart process.
        clocks: Their clocks, until `in_model_time` has applied them.
        method: How to solve their Riccati equations.
    """

    parts: tuple[Any, ...]
    clocks: tuple[Clock, ...] = dataclasses.field(default=(), kw_only=True)
    method: Method | None = dataclasses.field(default=None, kw_only=True)

    def __init_subclass__(cls) -> None:
        # A plain dataclass: the method calls of an Equinox module would double the time of `price`.
        jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(cls))

    @classmethod
    def of(cls, model: AssetModel, *fields: Any, **named: Any) -> Self:
        # Through the class, since Equinox takes as long to bind a method as a kernel takes to run.
        parts, clocks = zip(*type(model).components(engine.normalised(model)), strict=True)
        return cls(parts, *fields, clocks=clocks, **named)

    @property
    def dtype(self) -> np.dtype:
        return self.parts[0].process.S0.dtype

    @property
    def largest_d(self) -> int:
        return max(part.process.d for part in self.parts)

    @property
    def chunk_size(self) -> int:
        return engine.chunk_size(*(part.process for part in self.parts))

    @property
    def rounding(self) -> float:
        """A generous estimate of the rounding in a concrete transform, which grows with alpha."""
        alphas = (part.process.alpha for part in self.parts)
        units = 500 + 20 * sum(abs(alpha.item()) for alpha in alphas if alpha is not None)
        return units * float(np.finfo(self.dtype).eps)

    def suits_forward_mode(self, terms: Any) -> bool:
        """Whether the transform is a closed form, and small enough for `by_jacobian` to pay."""
        processes = [part.process for part in self.parts]
        closed = all(x.d == 1 or (x.d == 2 and x.b is None) for x in processes)
        slopes = math.prod(terms.shape[:-1]) * sum(x.size for x in jax.tree.leaves(self.parts))
        return closed and self.method is None and slopes <= _MOST_SLOPES

    def in_model_time(self, terms: Any) -> tuple[Self, Any]:
        """The law without its clocks, and the terms that it then takes."""
        if not self.clocks:
            return self, terms
        columns = self.model_terms(*(terms[..., i] for i in range(terms.shape[-1])))
        xp, law = checks.namespace(columns), dataclasses.replace(self, clocks=())
        if len(columns) == 1:
            return law, columns[0][..., None]
        return law, xp.stack(xp.broadcast_arrays(*columns), -1)

    def model_terms(self, *terms: Any) -> list[Any]:
        """By default the last term is a maturity, which becomes one time for each part."""
        return [*terms[:-1], *(reading(clock, terms[-1]) for clock in self.clocks)]

    def eagerly(self, compute: Callable[[Self], Result]) -> Result:
        """`compute(self)` for concrete values, compiling the fallback only if it is needed."""
        return engine.eagerly(
            lambda method: compute(dataclasses.replace(self, method=method)),
            self.method,
        )


class Law(Underlying):
    """A family of positive variables X with mean one.

    The last term is a time over which X moves: where it is zero, X is one.
    """

    @abc.abstractmethod
    def exponent(
        self,
        z: Inexact[Array, "*#batch"],
        terms: Float[Array, "*#batch n"],
        leeway: Array | float = 1.0,
    ) -> Inexact[Array, "*batch"]:
        """log E Xᶻ, continuous in z, for terms in model time.

        A real z may lie outside the strip of finite moments, and then gives +inf. A complex z never
        does. `leeway` is for `engine.exponent`.
        """


class Return(Law):
    """X/F at the maturity, which is the only term.

    For several assets, with log returns Y, it is exp(direction·Y) under the measure whose density
    is exp(origin·Y). The caller sees to it that both have mean one.
    """

    direction: Float[Array, " assets"] | None = None
    origin: Float[Array, " assets"] | None = None

    def orders(self, z: Inexact[Array, "*batch"]) -> Inexact[Array, "..."]:
        """The orders at which the transform of Y is E Xᶻ."""
        if self.direction is None:
            return z
        return z[..., None] * self.direction + (0 if self.origin is None else self.origin)

    def exponent(
        self,
        z: Inexact[Array, "*#batch"],
        terms: Float[Array, "*#batch n"],
        leeway: Array | float = 1.0,
    ) -> Inexact[Array, "*batch"]:
        times = jnp.unstack(terms, axis=-1)
        return exponent(self.parts, self.orders(z), times, method=self.method, leeway=leeway)


def asset_direction(model: Any, asset: int | None) -> Float[np.ndarray, " assets"] | None:
    """The unit vector that picks a user's `asset` out of several. `None` if there is just one."""
    check_assets(model)
    shape = model.asset_shape
    count = shape[0] if shape else 1
    index = 0 if asset is None and count == 1 else asset
    if not isinstance(index, int | np.integer) or not 0 <= index < count:
        raise ValueError(f"asset must be an integer from 0 to {count - 1}, got {asset!r}")
    return np.eye(count, dtype=model.dtype)[index] if shape else None


def method_along(method: Any, model: AssetModel, directions: Any) -> Method | None:
    """A user's `method`, after it has had the chance to refuse the model along `directions`."""

    def orders() -> Array:
        z = jnp.asarray([0.5 + 1j, 0.5 + 100j], np.result_type(model.dtype, np.complex64))
        return z if directions is None else z[:, None, None] * jnp.atleast_2d(directions)

    return None if method is None else checked_method(method, model, orders, directions)
