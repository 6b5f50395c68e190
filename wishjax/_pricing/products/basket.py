"""Options on a geometric basket."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..._models.base import AssetModel, check_assets
from ..._numerics import checks
from ..._transform.method import Method
from ..inversion.european import option
from ..laws.returns import Basket, Return
from ..results import option_size, reported
from .arguments import checked_contract, checked_forwards, method_along


def geometric_basket_price(
    model: AssetModel,
    strike: Any,
    maturity: Any,
    forward: Any = 1.0,
    discount: Any = 1.0,
    call: Any = True,
    *,
    weights: Any = None,
    method: Method | None = None,
    return_error: bool = False,
) -> Any:
    r"""The price of a call or a put on $\prod_i X_i^{w_i}$. All arrays but `weights` broadcast.

    The accuracy is that of `price`. A call with strike 0 is the discounted mean of the basket.

    Args:
        model: A model of several assets.
        strike: Strikes.
        maturity: Times to expiry in years.
        forward: Forward prices of all the assets, of shape `(..., d)`, or one for all.
        discount: Discount factors to those maturities.
        call: `True` for a call, `False` for a put.
        weights: The d exponents, by default 1/d each. They may have any sign and any sum.
        method: How to solve the Riccati equations. By default, the fastest exact way.
        return_error: Return `(price, error)`, with an estimate of the absolute quadrature error.

    Raises:
        ValueError: If the basket has no finite mean at some maturity. That takes a negative weight
            or a sum above 1. Traced, that price is NaN.
    """
    check_assets(model, several=True)
    d, dtype = model.asset_count, model.dtype
    weights = checks.shaped("weights", [1 / d] * d if weights is None else weights, dtype, (d,))
    forward = (checked_forwards(forward, d, dtype) ** weights).prod(-1)
    strike, forward, discount, call, maturity = checked_contract(
        dtype, strike, forward, discount, call, maturity=maturity
    )
    method = method_along(method, model, weights)
    growth = _growth(*Return.of(model, weights).in_model_time(maturity[..., None]))
    xp = checks.namespace(growth)
    growth = xp.asarray(growth)
    wanted = "short enough for the basket with these weights to have a finite mean"
    maturity = checks.require("maturity", maturity, xp.isfinite(growth), wanted)
    forward = forward * xp.exp(growth)
    terms = xp.stack([growth, maturity], -1)
    result = option(
        Basket.of(model, weights, method=method), terms, strike, forward, discount, call
    )
    size = option_size(forward, strike, discount, call)
    return reported("prices", result, size, return_error)


@jax.jit
def _growth(power: Return, times: Array) -> Array:
    return power.exponent(jnp.ones((), times.dtype), times)
