"""The return between two future dates."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from ..._models.clock import periods
from .periods import joint_exponent
from .returns import Return


class ForwardReturn(Return):
    """The return over a period. The terms are its start and its length.

    The measure has the density (X/F)^`weight` at the start, with `weight` 0 or 1.
    """

    weight: Any = dataclasses.field(kw_only=True)

    def model_terms(self, *terms: Any) -> list[Any]:
        """The start and the length on each part's clock in turn."""
        return periods(self.clocks, *terms)

    def exponent(
        self,
        z: Inexact[Array, "*#batch"],
        terms: Float[Array, "*#batch n"],
        leeway: Array | float = 1.0,
    ) -> Inexact[Array, "*batch"]:
        orders = self.orders(jnp.stack([jnp.full_like(z, self.weight), z]))
        lengths = jnp.split(jnp.moveaxis(terms, -1, 0), len(self.parts))
        return joint_exponent(self.parts, orders, lengths, self.method, leeway)
