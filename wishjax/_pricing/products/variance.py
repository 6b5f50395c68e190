"""Swaps and options on realised variance, sampled continuously."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._models.base import AffineAssets, AssetModel, check_assets
from ..._models.exponent import total
from ..._numerics import checks
from ..._numerics.matrices import each, pair
from ..inversion.tiling import tiled
from ..inversion.variance_options import Expectations, call_or_put, expectations
from ..laws.realised import Realised
from ..laws.variance import time_averages
from ..results import Approximation, as_jax, option_size, reported
from .arguments import asset_direction, checked_contract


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
    law = Realised.of(model, asset_direction(model, asset))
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
    return _covariance_swap(*Realised.of(model, None).in_model_time(maturity[..., None]))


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
    law = Realised.of(model, asset_direction(model, asset))
    maturity = checks.positive("maturity", maturity, law.dtype)
    root, _, mean = _expectations(law, maturity[..., None], np.zeros((), law.dtype))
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
    law = Realised.of(model, asset_direction(model, asset))
    maturity = checks.positive("maturity", maturity, law.dtype)
    strike, _, discount, call, maturity = checked_contract(
        law.dtype, strike, 1.0, discount, call, maturity=maturity
    )
    _, calls, mean = _expectations(law, maturity[..., None], strike)
    result = call_or_put(calls, Approximation(mean, 0 * mean), strike, discount, call)
    return reported("prices", result, option_size(mean, strike, discount, call), return_error)


@tiled()
@jax.jit
def _expectations(law: Realised, terms: Array, strike: Array) -> Expectations:
    return expectations(law, law.distribution(terms), strike)


@jax.jit
def _variance_swap(law: Realised, terms: Array) -> Array:
    return law.distribution(terms).mean


@jax.jit
def _covariance_swap(law: Realised, terms: Array) -> Array:
    def share(part: AffineAssets, pace: Array) -> Array:
        process = part.process
        sources = jnp.stack([process.S0, process.drift])
        first, second = time_averages(process.M, sources, (pace * terms[..., 0])[..., None])
        average = each(pace) * (first[..., 0, :, :] + second[..., 1, :, :])
        return pair(part.loadings().covariance, average[..., None, None, :, :])

    return total(map(share, law.parts, jnp.unstack(terms[..., 1:], axis=-1)))
