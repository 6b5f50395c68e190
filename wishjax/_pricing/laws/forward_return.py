"""The return between two future dates."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from ..._models.base import AffineAssets
from ..._models.clock import periods
from ..._models.exponent import total
from ..._numerics.matrices import each, pair
from ..._transform import engine
from ..._transform.kernels.doubling import Doubling
from ..._transform.problem import Problem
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
        own = zip(self.parts, jnp.split(terms, len(self.parts), -1), strict=True)
        return total(self._share(part, z, period, leeway) for part, period in own)

    def _share(self, part: AffineAssets, z: Array, period: Array, leeway: Array | float) -> Array:
        process, real = part.process, not jnp.iscomplexobj(z)

        def leg(later: tuple[Array, Array], now: tuple[Array, Array]) -> tuple[tuple, None]:
            """Take the expectation of exp(constant − Tr[wS]) back over one period."""
            (w, constant), (z, t) = later, now
            tilted, drift = part.tilt(self.orders(z))
            problem = Problem(process, tilted.M, tilted.v, w)
            risky, method = (problem, Doubling()) if real else (None, self.method)
            psi, phi = engine.solve(problem, t, real=risky, method=method, leeway=leeway)
            if real:  # Past an explosion ψ is NaN. Zero it, so that φ's infinity is the result.
                psi = jnp.where(each(jnp.isneginf(phi)), 0, psi)
            return (psi, constant + drift * t - phi), None

        # A loop over the two periods compiles one solver instead of two.
        shape = jnp.broadcast_shapes(z.shape, period.shape[:-1])
        end = jnp.zeros(shape + process.S0.shape, z.dtype), jnp.zeros(shape, z.dtype)
        legs = jnp.stack([z, jnp.full_like(z, self.weight)]), jnp.moveaxis(period, -1, 0)[::-1]
        (psi, constant), _ = jax.lax.scan(leg, end, legs)
        return constant - pair(psi, process.S0)
