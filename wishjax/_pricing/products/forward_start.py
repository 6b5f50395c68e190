"""Options whose strike is set at a later date, as a multiple of the price then."""

from typing import Any, Literal

import numpy as np

from ..._models.base import AssetModel
from ..._numerics import checks
from ..inversion.european import option
from ..laws.forward_return import ForwardReturn
from ..results import option_size, reported
from .arguments import asset_direction, checked_contract


def forward_start_price(
    model: AssetModel,
    strike: Any,
    start: Any,
    maturity: Any,
    forward: Any = 1.0,
    discount: Any = 1.0,
    call: Any = True,
    *,
    notional: Literal["cash", "share"] = "cash",
    asset: int | None = None,
    return_error: bool = False,
) -> Any:
    r"""The price of forward-start options. All arrays broadcast.

    A call that starts at $s$ pays $(X_T/X_s - K)^+$ at $T$. The accuracy is that of `price`, and
    `implied_vol(price, strike, maturity - start, forward, discount, call)` is the forward smile.

    Args:
        model: The model.
        strike: Strikes $K$, as multiples of the price at `start`.
        start: The times $s$ at which the strikes are set, in years from today.
        maturity: The times $T \ge s$ of expiry, in years from today.
        forward: The ratios $F_T/F_s$ of today's forward prices.
        discount: Discount factors from today to `maturity`.
        call: `True` for a call, `False` for a put.
        notional: With `"share"` the call pays $(X_T - KX_s)^+$, and the result is its price
            divided by $F_s$.
        asset: Which asset of a model of several, counting from 0.
        return_error: Return `(price, error)`, with an estimate of the absolute quadrature error.
    """
    direction = asset_direction(model, asset)
    if notional not in ("cash", "share"):
        raise ValueError(f'notional must be "cash" or "share", got {notional!r}')
    dtype = model.dtype
    strike, forward, discount, call, start, maturity = checked_contract(
        dtype, strike, forward, discount, call, start=start, maturity=maturity
    )
    xp = checks.namespace(start, maturity)
    start, maturity = xp.broadcast_arrays(start, maturity)
    maturity = checks.require("maturity", maturity, maturity >= start, "at least start")
    law = ForwardReturn.of(model, direction, weight=np.asarray(notional == "share", dtype))
    terms = xp.stack([start, maturity - start], -1)
    result = option(law, terms, strike, forward, discount, call)
    size = option_size(forward, strike, discount, call)
    return reported("prices", result, size, return_error)
