"""Prices of a list of options or bonds, with the vols or rates that they imply."""

import functools
from typing import Any

import numpy as np

from ..._market.black import implied_vol
from ..._models.base import AssetModel
from ..._models.short_rate import WishartShortRate
from ..._numerics.rows import on_padded
from .bonds import bond_price, forward_rate, zero_rate
from .vanilla import price

_LEAST_PRICE = 1e-12  # Of the forward. Below it a price has no relative accuracy, so no vol.


def bond_list(model: WishartShortRate, maturity: np.ndarray) -> dict[str, Any]:
    curves = {"price": bond_price, "zero_rate": zero_rate, "forward_rate": forward_rate}
    return {"maturity": maturity} | {
        name: on_padded(functools.partial(curve, model), maturity) for name, curve in curves.items()
    }


def option_list(
    model: AssetModel,
    strike: np.ndarray,
    maturity: np.ndarray,
    forward: np.ndarray,
    discount: np.ndarray,
    call: np.ndarray,
    asset: int | None,
) -> dict[str, Any]:
    # The price out of the money keeps the digits that the vol needs.
    moneyness = strike / forward
    otm = np.asarray(price(model, moneyness, maturity, call=moneyness >= 1, asset=asset))
    vol = on_padded(lambda p, m, t: implied_vol(p, m, t, call=m >= 1), otm, moneyness, maturity)
    intrinsic = np.maximum(np.where(call, forward - strike, strike - forward), 0)
    return {
        "type": np.where(call, "call", "put"),
        "strike": strike,
        "maturity": maturity,
        "forward": forward,
        "discount": discount,
        "price": discount * (forward * otm + intrinsic),
        "implied_vol": np.where(otm >= _LEAST_PRICE, vol, np.nan),
    }
