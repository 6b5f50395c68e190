"""Exchange, best-of, worst-of and geometric basket options."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from ..._models.base import AssetModel, check_assets
from ..._numerics import checks
from ..._transform.method import Method
from ..inversion.corners import MINIMUM
from ..inversion.european import checked_contract, option
from ..laws.base import Return, method_along
from ..results import option_size, reported
from .two_assets import checked_forwards, checked_pair, minima, settle


def exchange_price(
    model: AssetModel,
    maturity: Any,
    forward: Any = 1.0,
    discount: Any = 1.0,
    call: Any = True,
    *,
    assets: tuple[int, int] = (0, 1),
    method: Method | None = None,
    return_error: bool = False,
) -> Any:
    r"""The price of $(X_i - X_j)^+$, the right to give asset j for asset i. All arrays broadcast.

    The put is the opposite exchange. The arguments are those of `spread_price`, and the accuracy is
    that of `price`.
    """
    pair, contracts = checked_pair(model, assets, method, 0, maturity, forward, discount, call)
    law = Return.of(model, pair.basis[0] - pair.basis[1], pair.basis[1], method=pair.method)
    _, first, second, discount, call, maturity = contracts
    result = option(law, maturity[..., None], second, first, discount, call)
    size = option_size(first, second, discount, call)
    return reported("prices", result, size, return_error)


def best_of_price(
    model: AssetModel,
    strike: Any,
    maturity: Any,
    forward: Any = 1.0,
    discount: Any = 1.0,
    call: Any = True,
    *,
    assets: tuple[int, int] = (0, 1),
    method: Method | None = None,
    return_error: bool = False,
) -> Any:
    r"""The price of a call or a put on $\max(X_i, X_j)$. All arrays broadcast.

    The arguments and the accuracy are those of `spread_price`, except that strikes are not
    negative. A call with strike 0 is the better asset itself.
    """
    pair, contracts = checked_pair(model, assets, method, strike, maturity, forward, discount, call)
    strike = checks.non_negative("strike", contracts.strike, model.dtype)
    parts = minima(pair, contracts._replace(strike=strike), MINIMUM)
    linear = checks.namespace(contracts).where(
        contracts.call, contracts.first + contracts.second, strike
    )
    weights = [-contracts.call.astype(strike.dtype), -1, -1, 1]
    return reported("prices", *settle(contracts, linear, weights, parts), return_error)


def worst_of_price(
    model: AssetModel,
    strike: Any,
    maturity: Any,
    forward: Any = 1.0,
    discount: Any = 1.0,
    call: Any = True,
    *,
    assets: tuple[int, int] = (0, 1),
    method: Method | None = None,
    return_error: bool = False,
) -> Any:
    r"""The price of a call or a put on $\min(X_i, X_j)$. All arrays broadcast.

    The arguments and the accuracy are those of `spread_price`, except that strikes are not
    negative. A call with strike 0 is the worse asset itself.
    """
    pair, contracts = checked_pair(model, assets, method, strike, maturity, forward, discount, call)
    strike = checks.non_negative("strike", contracts.strike, model.dtype)
    parts = minima(pair, contracts._replace(strike=strike), MINIMUM)
    weights = [contracts.call.astype(strike.dtype), 0, 0, -1]
    result, size = settle(contracts, strike * ~contracts.call, weights, parts)
    return reported("prices", result, size, return_error)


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
        _Basket.of(model, weights, method=method), terms, strike, forward, discount, call
    )
    size = option_size(forward, strike, discount, call)
    return reported("prices", result, size, return_error)


class _Basket(Return):
    """exp(direction·Y) over its mean. The terms are the logarithm of that mean and the maturity."""

    def exponent(
        self,
        z: Inexact[Array, "*#batch"],
        terms: Float[Array, "*#batch n"],
        leeway: Array | float = 1.0,
    ) -> Inexact[Array, "*batch"]:
        return super().exponent(z, terms[..., 1:], leeway) - z * terms[..., 0]


@jax.jit
def _growth(power: Return, times: Array) -> Array:
    return power.exponent(jnp.ones((), times.dtype), times)
