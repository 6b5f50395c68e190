"""The square of a volatility index such as the VIX, which is linear in the states at expiry."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from ..._models.base import AffineAssets
from ..._models.clock import periods
from ..._models.jumps import Jumps
from ..._numerics import elementary
from ..._numerics.erfcx import erfcx
from ..._numerics.exponential import gramians
from ..._numerics.matrices import each, pair, product
from ..._transform import engine
from ..._transform.kernels.doubling import Doubling
from ..._transform.problem import Problem
from ..._transform.process import Wishart
from ..._xla.fusion import stored
from . import quadratic_form
from .variance import HALF_ROOT_PI, Distribution, Variance


class Share(NamedTuple):
    """One part's share of the square, Tr[BSₜ] + floor, with t on the part's clock."""

    process: Wishart
    t: Float[Array, "*batch"]
    B: Float[Array, "*batch d d"]
    floor: Float[Array, "*batch"]
    E: Float[Array, "*batch d d"]  # exp(Mt)
    G: Float[Array, "*batch d d"]  # ∫₀ᵗ exp(Ms) QᵀQ exp(Mᵀs) ds
    inflow: Float[Array, "*batch d d"]  # The same integral of b

    def distribution(self) -> Distribution:
        process, t, B, floor, E, G, inflow = self
        decayed = product(E, process.S0, E.mT)

        def exponent(z: Array, leeway: Array) -> Array:
            if process.alpha is not None:
                own = quadratic_form.exponent(z, process.alpha, B, G, decayed)
            else:
                # With a general b, φ is an integral over time. Doubling is named outright, since
                # w is so large here that the closed form for two factors would fall back on it.
                w = each(-z) * B[..., None, :, :]
                problem = Problem(process, process.M, jnp.zeros_like(process.M), w)
                method = None if process.d == 1 else Doubling()
                own = engine.exponent(problem, t[..., None], method=method, leeway=leeway)
            return z * floor[..., None] + own

        # Tr[BSₜ] has exponential moments up to 1/(2 Tr[BG]) at least.
        return Distribution(pair(B, decayed + inflow) + floor, pair(B, G), exponent)


class Index(Variance):
    """The square of the index over the `window` of calendar time after the maturity."""

    window: Float[Array, ""]

    def model_terms(self, *terms: Any) -> list[Any]:
        """The start and the length of the window on each part's clock in turn."""
        return periods(self.clocks, terms[0], self.window)

    def shares(self, terms: Float[Array, "*batch n"]) -> list[Share]:
        times = jnp.unstack(terms, axis=-1)
        return list(map(self._share, self.parts, times[::2], times[1::2]))

    def _share(self, part: AffineAssets, t: Array, length: Array) -> Share:
        process = part.process
        C, rate = self.loading(part, Jumps.log_contract)
        # One call for all three integrals compiles its loops once.
        M, sources = [process.M.mT, process.M], [C, process.A]
        if process.alpha is None:
            M, sources = [*M, process.M], [*sources, process.drift]
        times = jnp.stack([length, t, t][: len(M)], -1)
        E, first, second = (
            jnp.unstack(x, axis=-3) for x in gramians(jnp.stack(M), jnp.stack(sources), times)
        )
        B = (first[0] + first[0].mT) / (2 * self.window)
        floor = (pair(second[0], process.drift) + rate * length) / self.window
        inflow = first[2] if process.alpha is None else process.alpha * first[1]
        return Share(process, t, B, floor, E[1], first[1], inflow)

    def call(self, strike: Array, mean: Array) -> tuple[Array, Array]:
        return strike * strike, jnp.sqrt(mean)

    def kernel(self, z: Complex[Array, "*#batch"], strike: Array, terms: int = 36) -> Array:
        root = stored(elementary.sqrt(z))
        factor = stored(HALF_ROOT_PI * elementary.reciprocal(z * root))
        return stored(factor * erfcx(elementary.scale(root, strike), terms))
