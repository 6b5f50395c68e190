"""What the laws of realised variance and of the VIX share."""

import abc
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from ..._models.base import AffineAssets
from ..._models.exponent import total
from ..._models.jumps import Jumps
from ..._numerics.exponential import gramians
from ..._numerics.matrices import each
from .base import Underlying

HALF_ROOT_PI = math.sqrt(math.pi) / 2


class Distribution(NamedTuple):
    """A non-negative variable V for each member of a batch.

    Attributes:
        mean: E V.
        spread: An s such that E exp(V/4s) is finite. Where it is zero, V is constant.
        exponent: Maps z and a leeway to log E exp(zV), continuous in z. Both have an axis of nodes
            after the batch axes.
    """

    mean: Float[Array, "*batch"]
    spread: Float[Array, "*batch"]
    exponent: Callable[[Array, Array], Array]


def independent_sum(parts: Sequence[Distribution]) -> Distribution:
    means, spreads, exponents = zip(*parts, strict=True)
    return Distribution(
        total(means), total(spreads), lambda *x: total(exponent(*x) for exponent in exponents)
    )


class Variance(Underlying):
    """A family of non-negative variables V built on one asset's variance.

    `direction` picks that asset out of several.
    """

    direction: Float[Array, " assets"] | None

    def loading(
        self, part: AffineAssets, per_jump: Callable[[Jumps], Array], scale: Array | None = None
    ) -> tuple[Array, Array]:
        """(C, r) such that scale·variance + per_jump(jumps)·intensity is Tr[CS] + r in one part."""
        covariance, _, jumps = part.loadings()
        c = covariance[0, 0]
        if self.direction is not None:
            c = (each(jnp.outer(self.direction, self.direction)) * covariance).sum((0, 1))
        C = c if scale is None else each(scale) * c
        if jumps is None:
            return C, jnp.zeros((), c.dtype)
        size = per_jump(jumps)
        return C if jumps.Lambda is None else C + each(size) * jumps.Lambda, jumps.intensity * size

    @abc.abstractmethod
    def call(self, strike: Array, mean: Array) -> tuple[Array, Array]:
        """The V above which a call pays, and its underlying when V is `mean`."""

    @abc.abstractmethod
    def kernel(self, z: Complex[Array, "*#batch"], strike: Array) -> Array:
        """The call's Laplace transform, divided by exp(−zV) at the V above which it pays."""


def time_averages(M: Array, X: Array, t: Array) -> tuple[Array, Array]:
    """G(t)/t and ∫₀ᵗ G ds/t for the Gramian G of `gramians`. Both are smooth at t = 0."""
    _, first, second = gramians(M * each(t), X, jnp.ones_like(t))
    return first, second * each(t)
