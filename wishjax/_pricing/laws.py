"""The positive random variables that options are written on, known by their moments."""

import abc
from collections.abc import Callable
from typing import Any, TypeVar, final

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from .._models.base import AssetModel
from .._transform import engine
from .._transform.methods.base import Method
from .._transform.methods.doubling import Doubling

Result = TypeVar("Result")


class Law(eqx.Module):
    """A family of positive variables X with mean one, indexed by a few `terms` of the contract.

    The last term is the time over which X moves: where it is zero, X is one.
    """

    model: eqx.AbstractVar[Any]

    @abc.abstractmethod
    def exponent(
        self,
        z: Inexact[Array, "*#batch"],
        terms: Float[Array, "*#batch n"],
        leeway: Array | float = 1.0,
    ) -> Inexact[Array, "*batch"]:
        """log E Xᶻ, continuous in z.

        A real z may lie outside the strip of finite moments, and then gives +inf. A complex z never
        does. `leeway` is for `engine.exponent`.
        """

    def eagerly(self, compute: Callable[["Law"], Result]) -> Result:
        """`compute(self)` for concrete values. A subclass may try a quicker version first."""
        return compute(self)


@final
class Return(Law):
    """X/F at the maturity `terms[..., 0]`.

    For several assets, with log returns Y, it is exp(direction·Y) under the measure whose density
    is exp(origin·Y). The caller sees to it that both have mean one.
    """

    model: AssetModel
    method: Method | None = None
    direction: Float[Array, " d"] | None = None
    origin: Float[Array, " d"] | None = None

    def exponent(
        self,
        z: Inexact[Array, "*#batch"],
        terms: Float[Array, "*#batch n"],
        leeway: Array | float = 1.0,
    ) -> Inexact[Array, "*batch"]:
        if self.direction is not None:
            z = z[..., None] * self.direction + (0 if self.origin is None else self.origin)
        problem, drift = self.model._tilt(z)
        t = terms[..., 0]
        if jnp.iscomplexobj(z):
            return engine.exponent(problem, t, drift, method=self.method, leeway=leeway)
        return engine.exponent(problem, t, drift, real=problem, method=Doubling())

    def eagerly(self, compute: Callable[[Law], Result]) -> Result:
        return engine.eagerly(
            lambda method: compute(Return(self.model, method, self.direction, self.origin)),
            self.model.process.d,
            self.method,
        )
