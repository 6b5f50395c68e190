"""Swaps and options on realised variance, sampled continuously."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from ..._models.base import AffineAssets, AssetModel, check_assets
from ..._models.clock import mean_pace
from ..._models.exponent import total
from ..._models.jumps import Jumps
from ..._numerics import checks
from ..._numerics.elementary import reciprocal
from ..._numerics.matrices import each, pair
from ..._transform import engine
from ..._transform.problem import Problem
from ..inversion.european import checked_contract
from ..inversion.tiling import in_tiles
from ..laws.base import asset_direction
from ..laws.variance import (
    Distribution,
    Expectations,
    Variance,
    call_or_put,
    expectations,
    independent_sum,
    time_averages,
)
from ..results import Approximation, as_jax, option_size, reported


def variance_swap(
    model: AssetModel, maturity: Any, *, asset: int | None = None
) -> Float[Array, "*batch"]:
    r"""The fair strike of a variance swap, as an annual variance: 0.04 for a volatility of 20%.

    It is the mean of the realised variance, which includes the squares of the jumps $J$:

    $$V_T = \frac1T\Big(\int_0^T \mathrm{Tr}\,S_t\,dt + \sum_{t \le T} J_t^2\Big)$$

    On a clock the integral and the jumps run to $\tau(T)$, and the divisor stays $T$.

    Args:
        model: The model.
        maturity: Times to expiry in years. At 0 the result is the limit.
        asset: Which asset of a model of several, counting from 0. Its variance $S_{ii}$
            replaces the trace.
    """
    law = _Realised.of(model, asset_direction(model, asset))
    maturity = checks.non_negative("maturity", maturity, law.dtype)
    return _variance_swap(*law.in_model_time(maturity[..., None]))


def covariance_swap(model: AssetModel, maturity: Any) -> Float[Array, "*batch d d"]:
    r"""The fair strikes of the covariance swaps on every pair of assets, $E\int_0^T S_t\,dt/T$.

    Args:
        model: A model of several assets.
        maturity: Times to expiry in years. At 0 the result is the limit, $S_0$.

    Returns:
        Annual covariances of shape `(*maturity.shape, d, d)`. The diagonal holds variance swaps.
    """
    check_assets(model, several=True)
    maturity = checks.non_negative("maturity", maturity, model.dtype)
    return _covariance_swap(*_Realised.of(model, None).in_model_time(maturity[..., None]))


def volatility_swap(
    model: AssetModel,
    maturity: Any,
    *,
    asset: int | None = None,
    return_error: bool = False,
) -> Any:
    r"""The fair strike of a volatility swap, $E\sqrt{V_T}$ with $V_T$ as in `variance_swap`.

    Args:
        model: The model.
        maturity: Positive times to expiry in years.
        asset: Which asset of a model of several, counting from 0.
        return_error: Return `(strike, error)`, with an estimate of the absolute quadrature error.
    """
    law = _Realised.of(model, asset_direction(model, asset))
    maturity = checks.positive("maturity", maturity, law.dtype)
    root, _, mean = in_tiles(_expectations, law, maturity[..., None], np.zeros((), law.dtype))
    return reported("volatility swaps", as_jax(root), mean**0.5, return_error)


def variance_option_price(
    model: AssetModel,
    strike: Any,
    maturity: Any,
    discount: Any = 1.0,
    call: Any = True,
    *,
    asset: int | None = None,
    return_error: bool = False,
) -> Any:
    r"""The price of options on realised variance. All arrays broadcast.

    A call pays $(V_T - K)^+$ at $T$, with $V_T$ as in `variance_swap`.

    Args:
        model: The model.
        strike: Strikes as annual variances: 0.04 for a volatility of 20%.
        maturity: Positive times to expiry in years.
        discount: Discount factors to those maturities.
        call: `True` for a call, `False` for a put.
        asset: Which asset of a model of several, counting from 0.
        return_error: Return `(price, error)`, with an estimate of the absolute quadrature error.
    """
    law = _Realised.of(model, asset_direction(model, asset))
    maturity = checks.positive("maturity", maturity, law.dtype)
    strike, _, discount, call, maturity = checked_contract(
        law.dtype, strike, 1.0, discount, call, maturity=maturity
    )
    _, calls, mean = in_tiles(_expectations, law, maturity[..., None], strike)
    result = call_or_put(calls, Approximation(mean, 0 * mean), strike, discount, call)
    return reported("prices", result, option_size(mean, strike, discount, call), return_error)


class _Realised(Variance):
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
        # The Riccati equation explodes with a Gaussian quadratic form whose eigenvalues sum to
        # Tr[second·A]. Up to z = T/(4 E J²), the jumps' transform is below twice its linear term.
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


@jax.jit
def _expectations(law: _Realised, terms: Array, strike: Array) -> Expectations:
    return expectations(law, law.distribution(terms), strike)


@jax.jit
def _variance_swap(law: _Realised, terms: Array) -> Array:
    return law.distribution(terms).mean


@jax.jit
def _covariance_swap(law: _Realised, terms: Array) -> Array:
    def share(part: AffineAssets, pace: Array) -> Array:
        process = part.process
        sources = jnp.stack([process.S0, process.drift])
        first, second = time_averages(process.M, sources, (pace * terms[..., 0])[..., None])
        average = each(pace) * (first[..., 0, :, :] + second[..., 1, :, :])
        return pair(part.loadings().covariance, average[..., None, None, :, :])

    return total(map(share, law.parts, jnp.unstack(terms[..., 1:], axis=-1)))
