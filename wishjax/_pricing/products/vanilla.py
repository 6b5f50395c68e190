"""European calls and puts."""

from typing import Any

import numpy as np

from ..._models.base import AssetModel
from ..._transform.method import Method
from ..inversion.european import option
from ..laws.returns import Return
from ..results import option_size, reported
from .arguments import asset_direction, checked_contract, method_along


def price(
    model: AssetModel,
    strike: Any,
    maturity: Any,
    forward: Any = 1.0,
    discount: Any = 1.0,
    call: Any = True,
    *,
    asset: int | None = None,
    method: Method | None = None,
    wings: bool | None = None,
    return_error: bool = False,
) -> Any:
    """The price of European options. All arrays broadcast.

    The quadrature refines itself until its error is below 1e-10 of the forward. Where it cannot,
    a plain call warns and a traced one gives NaN.

    Args:
        model: The model.
        strike: Strikes.
        maturity: Times to expiry in years. Under `jit`, `maturity[:, None]` against a table of
            strikes is the fastest layout.
        forward: Forward prices for those maturities.
        discount: Discount factors to those maturities.
        call: `True` for a call, `False` for a put.
        asset: Which asset of a model of several, counting from 0.
        method: How to solve the Riccati equations. By default, the fastest exact way.
        wings: Whether far wings have a relative accuracy of 1e-6, down to 1e-12 of the forward and
            usually far beyond. By default plain calls do and traced ones do not, since there it
            costs a transform for each strike. Without it, a time value below the absolute error,
            at most 3e-11 of the forward, is 0, as is its implied vol. See also `model_vol`.
        return_error: Return `(price, error)`, with an estimate of the absolute quadrature error.
    """
    law = asset_return(model, asset, method)
    if not isinstance(wings, bool | np.bool_ | None):
        raise ValueError(f"wings must be True, False or None, got {wings!r}")
    strike, forward, discount, call, maturity = checked_contract(
        law.dtype, strike, forward, discount, call, maturity=maturity
    )
    result = option(law, maturity[..., None], strike, forward, discount, call, wings=wings)
    size = option_size(forward, strike, discount, call)
    return reported("prices", result, size, return_error)


def asset_return(model: Any, asset: int | None, method: Method | None) -> Return:
    """The law of one asset's return, from a user's arguments."""
    direction = asset_direction(model, asset)
    return Return.of(model, direction, method=method_along(method, model, direction))
