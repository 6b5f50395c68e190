"""Spread, exchange, best-of and worst-of options."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._models.base import AssetModel, check_assets
from ..._numerics import checks
from ..._transform.method import Method
from ..inversion.corners import MINIMUM
from ..inversion.european import option
from ..inversion.minima import PairOptions, minima
from ..laws.returns import Return, TwoAssets
from ..results import Approximation, option_size, reported
from .arguments import checked_contract, checked_forwards, method_along


def spread_price(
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
    r"""The price of a call $(X_i - X_j - K)^+$ or a put $(K - X_i + X_j)^+$. All arrays broadcast.

    The price is exact: a two-dimensional Fourier inversion refines itself until its error is
    about 1e-10 of the forwards. Where it cannot, a plain call warns and a traced one gives NaN.

    Args:
        model: A model of several assets.
        strike: Strikes, of any sign.
        maturity: Times to expiry in years. Options with one maturity share most of the work.
        forward: Forward prices of shape `(..., 2)`, in the order of `assets`, or one for both.
        discount: Discount factors to those maturities.
        call: `True` for a call, `False` for a put.
        assets: The assets $(i, j)$, counting from 0.
        method: How to solve the Riccati equations. By default, the fastest exact way.
        return_error: Return `(price, error)`, with an estimate of the absolute quadrature error.
    """
    pair, contracts = _checked(model, assets, method, strike, maturity, forward, discount, call)
    xp = checks.namespace(contracts)
    # With K < 0, a call on X₀ − X₁ at K is a put on X₁ − X₀ at −K, so the assets swap roles.
    swap = contracts.strike < 0
    size = xp.where(swap, -contracts.strike, contracts.strike)
    parts = minima(pair, contracts._replace(strike=size), swap)
    alone, other = (xp.where(s, contracts.second, contracts.first) for s in (swap, ~swap))
    linear = xp.where(contracts.call != swap, alone, other + size)
    weights = [-1, *(-s.astype(size.dtype) for s in (~swap, swap)), 1]
    return reported("prices", *_combined(contracts, linear, weights, parts), return_error)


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
    pair, contracts = _checked(model, assets, method, 0, maturity, forward, discount, call)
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
    pair, contracts = _checked(model, assets, method, strike, maturity, forward, discount, call)
    strike = checks.non_negative("strike", contracts.strike, model.dtype)
    parts = minima(pair, contracts._replace(strike=strike), MINIMUM)
    linear = checks.namespace(contracts).where(
        contracts.call, contracts.first + contracts.second, strike
    )
    weights = [-contracts.call.astype(strike.dtype), -1, -1, 1]
    return reported("prices", *_combined(contracts, linear, weights, parts), return_error)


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
    pair, contracts = _checked(model, assets, method, strike, maturity, forward, discount, call)
    strike = checks.non_negative("strike", contracts.strike, model.dtype)
    parts = minima(pair, contracts._replace(strike=strike), MINIMUM)
    weights = [contracts.call.astype(strike.dtype), 0, 0, -1]
    result, size = _combined(contracts, strike * ~contracts.call, weights, parts)
    return reported("prices", result, size, return_error)


def _checked(
    model: Any,
    assets: Any,
    method: Any,
    strike: Any,
    maturity: Any,
    forward: Any,
    discount: Any,
    call: Any,
) -> tuple[TwoAssets, PairOptions]:
    """A user's arguments, checked. The strike may have either sign."""
    check_assets(model, several=True)
    d, dtype = model.asset_count, model.dtype
    indices = list(assets) if isinstance(assets, tuple | list) or np.ndim(assets) == 1 else []
    valid = all(isinstance(i, int | np.integer) and 0 <= i < d for i in indices)
    if len(indices) != 2 or not valid or indices[0] == indices[1]:
        raise ValueError(f"assets must be two different integers from 0 to {d - 1}, got {assets!r}")
    basis: Any = np.eye(d, dtype=dtype)[[int(i) for i in indices]]
    strike = checks.array("strike", strike, dtype)
    forward = checked_forwards(forward, 2, dtype)
    _, first, discount, call, maturity = checked_contract(
        dtype, abs(strike), forward[..., 0], discount, call, maturity=maturity
    )
    pair = TwoAssets.of(model, basis, method=method_along(method, model, basis))
    return pair, PairOptions(strike, first, forward[..., 1], discount, call, maturity)


def _combined(
    contracts: PairOptions, linear: Any, weights: list[Any], minima: Approximation
) -> tuple[Approximation, Any]:
    """The discounted value of `linear` + Σ weights·minima, and the contract's natural size."""
    xp = checks.namespace(contracts, minima)
    value = linear + sum(w * x for w, x in zip(weights, minima.value, strict=True))
    error = sum(abs(w) * x for w, x in zip(weights, minima.error, strict=True))
    # Rounding may take a value below zero. Clip the value, but not its derivatives.
    below = xp.minimum(value, 0)
    value = contracts.discount * (value - (jax.lax.stop_gradient(below) if xp is jnp else below))
    # A negative strike is an amount that a call receives.
    strike = xp.where(contracts.call == (contracts.strike < 0), abs(contracts.strike), 0)
    size = contracts.discount * (contracts.first + contracts.second + strike) / 2
    error = xp.broadcast_to(contracts.discount * error, value.shape)
    return Approximation(jnp.asarray(value), error), size
