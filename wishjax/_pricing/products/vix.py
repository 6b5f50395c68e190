"""Futures and options on a volatility index such as the VIX."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._models.base import AssetModel
from ..._models.exponent import total
from ..._numerics import checks
from ..._numerics.matrices import pair, product
from ..inversion.tiling import tiled
from ..inversion.variance_options import Expectations, call_or_put, expectations
from ..laws.variance import independent_sum
from ..laws.vix import Index
from ..results import Approximation, as_jax, option_size, reported
from .arguments import asset_direction, checked_contract


def vix_future(
    model: AssetModel,
    maturity: Any,
    *,
    window: Any = 30 / 365,
    asset: int | None = None,
    return_error: bool = False,
) -> Any:
    r"""The futures price $E[\mathrm{VIX}_T]$, as a decimal: 0.2 for an index of 20.

    The index is defined by the log contract, with $Y = \log(X/F)$:

    $$\mathrm{VIX}_T^2 = -\frac2w\,E[\,Y_{T+w} - Y_T \mid S_T\,]$$

    Args:
        model: The model.
        maturity: Times to expiry in years. At 0 the result is today's index.
        window: The horizon $w$ of the index in calendar years, a single number.
        asset: Which asset of a model of several, counting from 0.
        return_error: Return `(price, error)`, with an estimate of the absolute quadrature error.
    """
    law = _index(model, asset, window)
    maturity = checks.non_negative("maturity", maturity, law.dtype)
    future, _, mean = _expectations(law, maturity[..., None], np.zeros((), law.dtype))
    return reported("futures", as_jax(future), mean**0.5, return_error)


def vix_option_price(
    model: AssetModel,
    strike: Any,
    maturity: Any,
    discount: Any = 1.0,
    call: Any = True,
    *,
    window: Any = 30 / 365,
    asset: int | None = None,
    return_error: bool = False,
) -> Any:
    r"""The price of European options on the index of `vix_future`. All arrays broadcast.

    A call pays $(\mathrm{VIX}_T - K)^+$ at $T$.

    Args:
        model: The model.
        strike: Strikes as decimals: 0.2 for an index of 20.
        maturity: Times to expiry in years.
        discount: Discount factors to those maturities.
        call: `True` for a call, `False` for a put.
        window: The horizon of the index in years, a single number.
        asset: Which asset of a model of several, counting from 0.
        return_error: Return `(price, error)`, with an estimate of the absolute quadrature error.
    """
    law = _index(model, asset, window)
    strike, _, discount, call, maturity = checked_contract(
        law.dtype, strike, 1.0, discount, call, maturity=maturity
    )
    future, calls, mean = _expectations(law, maturity[..., None], strike)
    result = call_or_put(calls, future, strike, discount, call)
    return reported("prices", result, option_size(mean**0.5, strike, discount, call), return_error)


def _index(model: Any, asset: int | None, window: Any) -> Index:
    direction = asset_direction(model, asset)
    window = checks.positive(
        "window", checks.shaped("window", window, model.dtype, ()), model.dtype
    )
    return Index.of(model, direction, window)


@tiled()
@jax.jit
def _expectations(law: Index, terms: Array, strike: Array) -> Expectations:
    """`expectations`, with the right slope at maturity 0, where the index is still certain."""
    shares = law.shares(terms)
    distribution = independent_sum([share.distribution() for share in shares])
    future, call, mean = expectations(law, distribution, strike)
    # Itô's correction for the square root. It is zero here, but has a slope in t at t = 0.
    noise = total(
        jnp.where(t == 0, t, 0) * pair(product(B, process.S0, B), process.A)
        for process, t, B, *_ in shares
    )
    convexity = noise / (2 * jnp.where(mean == 0, 1, mean) ** 1.5)
    return Expectations(
        Approximation(future.value - convexity, future.error),
        Approximation(call.value - jnp.where(call.value > 0, convexity, 0), call.error),
        mean,
    )
