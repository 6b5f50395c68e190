"""The returns of one asset, of a geometric basket, and of two assets jointly."""

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact

from ..._models.exponent import exponent
from ..._numerics.chunks import in_chunks
from .base import Law, Underlying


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


class Basket(Return):
    """exp(direction·Y) over its mean. The terms are the logarithm of that mean and the maturity."""

    def exponent(
        self,
        z: Inexact[Array, "*#batch"],
        terms: Float[Array, "*#batch n"],
        leeway: Array | float = 1.0,
    ) -> Inexact[Array, "*batch"]:
        return super().exponent(z, terms[..., 1:], leeway) - z * terms[..., 0]


class TwoAssets(Underlying):
    """Two assets of a model. Each row of `basis` picks one out. The only term is the maturity."""

    basis: Float[Array, "2 assets"]

    def exponent(
        self, times: Float[Array, " parts"], z: Complex[Array, "*batch 2"], leeway: Array
    ) -> Complex[Array, "*batch"]:
        """log E exp(z₀Y₀ + z₁Y₁) at one maturity, given as a time on each part's clock."""

        def chunk(z: Array, leeway: Array) -> Array:
            orders = z[..., :1] * self.basis[0] + z[..., 1:] * self.basis[1]
            return exponent(self.parts, orders, times, method=self.method, leeway=leeway)

        return in_chunks(chunk, (z, leeway), (1, 0), self.chunk_size)
