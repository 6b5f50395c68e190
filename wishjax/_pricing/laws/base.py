"""What every law provides.

A law is a family of random variables, such as the returns to all maturities. A contract's `terms`,
such as its maturity, pick one of them, and lie along a last axis. The model's clocks are applied to
the terms before compiled code sees them, so one compilation serves a model on any clock.
"""

import abc
import dataclasses
import math
from typing import Any, Self, dataclass_transform

import jax
import numpy as np
from jaxtyping import Array, Float, Inexact

from ..._models.base import AssetModel
from ..._models.clock import Clock, reading
from ..._numerics import checks
from ..._transform import engine
from ..._transform.method import Method

_MOST_SLOPES = 1024  # Of transforms times parameters. Beyond it, reverse mode is quicker.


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
        # An Equinox module's method calls would double the time of `price`, so use a dataclass.
        jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(cls))

    @classmethod
    def of(cls, model: AssetModel, *fields: Any, **named: Any) -> Self:
        # Equinox takes as long to bind a method as a kernel takes to run, so call it on the class.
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


def without_trivial(terms: Any, moneyness: Any) -> tuple[Any, Any, Any]:
    """Which options on a `Law` have expired or have strike 0, and terms and log strikes for all.

    Those options have no time value. They get the time 1 and the log strike 0, which invert safely.
    """
    xp = checks.namespace(terms, moneyness)
    expired, free = terms[..., -1] == 0, moneyness == 0
    terms = checks.namespace(terms).where(expired[..., None] & (terms == 0), 1, terms)
    return expired | free, terms, xp.log(xp.where(free, 1, moneyness))
