"""Options on the difference of two assets."""

from typing import Any

from ..._models.base import AssetModel
from ..._numerics import checks
from ..._transform.method import Method
from ..results import reported
from .two_assets import checked_pair, minima, settle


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
    pair, contracts = checked_pair(model, assets, method, strike, maturity, forward, discount, call)
    xp = checks.namespace(contracts)
    # With a negative strike, the second asset stands against the sum of the other two amounts.
    swap = contracts.strike < 0
    size = xp.where(swap, -contracts.strike, contracts.strike)
    parts = minima(pair, contracts._replace(strike=size), swap)
    alone, other = (xp.where(s, contracts.second, contracts.first) for s in (swap, ~swap))
    linear = xp.where(contracts.call != swap, alone, other + size)
    weights = [-1, *(-s.astype(size.dtype) for s in (~swap, swap)), 1]
    return reported("prices", *settle(contracts, linear, weights, parts), return_error)
