"""Realised variance."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from ..._models.base import AffineAssets
from ..._models.clock import mean_pace
from ..._models.jumps import Jumps
from ..._numerics.elementary import reciprocal
from ..._numerics.matrices import pair
from ..._transform import engine
from ..._transform.problem import Problem
from .variance import Distribution, Variance, independent_sum, time_averages


class Realised(Variance):
    """The quadratic variation of the log price up to the maturity T, over T."""

    def model_terms(self, *terms: Any) -> list[Any]:
        """T, then τ(T)/T for each part."""
        return [*terms, *(mean_pace(clock, *terms) for clock in self.clocks)]

    def distribution(self, terms: Float[Array, "*batch n"]) -> Distribution:
        maturity, *paces = jnp.unstack(terms, axis=-1)
        parts = zip(self.parts, paces, strict=True)
        return independent_sum([self._share(part, maturity, pace) for part, pace in parts])

    def _share(self, part: AffineAssets, maturity: Array, pace: Array) -> Distribution:
        process, t = part.process, pace * maturity
        C, rate = self.loading(part, Jumps.mean_square)
        first, second = time_averages(process.M.mT, C, t)
        mean = pace * (pair(first, process.S0) + pair(second, process.drift) + rate)
        # The transform explodes where that of a Gaussian quadratic form does, whose eigenvalues
        # sum to Tr[second·A]. That bounds the spread. Jumps add E J²/T to it, since up to
        # z = T/(4 E J²) their transform is below twice its linear term.
        spread, jumps = pace * pair(second, process.A), part.loadings().jumps
        if jumps is not None:
            spread = spread + jumps.mean_square() / jnp.where(maturity == 0, 1, maturity)

        def exponent(z: Array, leeway: Array) -> Array:
            y = z / maturity[..., None]

            def per_jump(jumps: Jumps) -> Array:
                """E exp(yJ²) − 1."""
                x = -2 * y * jumps.std**2
                return jnp.expm1(y * jumps.mean**2 * reciprocal(1 + x) - jnp.log1p(x) / 2)

            C, rate = self.loading(part, per_jump, y)
            problem = Problem(process, process.M, -C)
            return engine.exponent(problem, t[..., None], rate, method=self.method, leeway=leeway)

        return Distribution(mean, spread, exponent)

    def call(self, strike: Array, mean: Array) -> tuple[Array, Array]:
        return strike, mean

    def kernel(self, z: Complex[Array, "*#batch"], strike: Array) -> Array:
        return reciprocal(z * z)
