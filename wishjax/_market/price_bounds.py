"""Why a price has no implied volatility."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._numerics import checks
from .black import implied_vol


def why_no_vol(
    price: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    forward: ArrayLike = 1.0,
    discount: ArrayLike = 1.0,
    call: ArrayLike = True,
) -> str | NDArray[np.str_]:
    """Why `implied_vol` gives NaN, in words such as "below the intrinsic value of 1541.52".

    It takes the arguments of `implied_vol`, which must be concrete: call it outside `jit`.

    Args:
        price: Option prices.
        strike: Strikes.
        maturity: Times to expiry in years.
        forward: Forwards.
        discount: Discount factors.
        call: True for a call, False for a put.

    Returns:
        The reason for each price, which is empty where there is a vol: a string for scalar
        arguments, and otherwise a NumPy array of strings in their broadcast shape.
    """
    arguments: list = [price, strike, maturity, forward, discount, call]
    if checks.is_traced(arguments):
        raise ValueError("why_no_vol needs concrete arrays: call it outside jit, vmap and grad")
    lacking = np.isnan(implied_vol(*arguments))
    reasons = np.full(lacking.shape, "", object)
    columns = (np.broadcast_to(np.asarray(x, float), lacking.shape)[lacking] for x in arguments)
    reasons[lacking] = list(map(_reason, *columns))
    return reasons.astype(str) if reasons.ndim else str(reasons)


def _reason(
    price: float, strike: float, maturity: float, forward: float, discount: float, call: float
) -> str:
    intrinsic = discount * max(forward - strike if call else strike - forward, 0)
    most = discount * (forward if call else strike)
    if np.isnan(price):
        return "not a number"
    if price < 0:
        return "negative"
    if price < intrinsic:
        return f"below the intrinsic value of {_shown(intrinsic, price)}"
    if maturity == 0:
        return f"above the intrinsic value of {_shown(intrinsic, price)}, with no time left"
    bound = "forward" if call else "strike"
    return f"at or above the discounted {bound} of {_shown(most, price)}"


def _shown(bound: float, price: float) -> str:
    """Six digits, or as many more as tell the bound from the price."""
    digits = next((n for n in range(6, 18) if f"{bound:.{n}g}" != f"{price:.{n}g}"), 6)
    return f"{bound:.{digits}g}"
