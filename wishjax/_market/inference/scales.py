"""Units that only the prices reveal: strikes in thousandths, prices in coin, rates in percent."""

from typing import Any

import numpy as np
import pandas as pd

from ..keywords import Keywords
from ..messages import Log
from .parity import parity_slope


def level(forward: Any, spot: Any, keywords: Keywords) -> float:
    """The size of the underlying's price, NaN if nothing gives it."""
    known = np.concatenate([forward, spot])
    return keywords.spot or (float(np.median(known[known > 0])) if (known > 0).any() else np.nan)


def strike_scale(frame: pd.DataFrame, pairs: pd.DataFrame, keywords: Keywords, log: Log) -> float:
    """The number that the file's strikes must be divided by."""
    if keywords.strike_scale:
        return keywords.strike_scale
    slope, crossing = parity_slope(pairs)
    if np.isnan(size := level(frame["forward"], frame["spot"], keywords)):
        thousandths = 0.5 < 1000 * slope < 1.2 and slope * crossing > 1.5
    else:
        thousandths = 250 < np.median(frame["strike"]) / size < 4000
    if thousandths:
        log.note("Strikes are in thousandths", "strike_scale")
    return 1000.0 if thousandths else 1.0


def in_coin(frame: pd.DataFrame, pairs: pd.DataFrame, keywords: Keywords, log: Log) -> bool:
    """Whether prices are in units of the underlying, as on cryptocurrency exchanges."""
    if keywords.price_unit:
        return keywords.price_unit == "underlying"
    slope, crossing = parity_slope(pairs)
    size = level(frame["forward"], frame["spot"], keywords)
    if np.isfinite(slope):
        coin = slope < 0.3 and 0.7 < slope * crossing < 1.4
    else:
        # Near the money an option is worth about 0.4·vol·√T of the underlying.
        root_time = np.sqrt(frame["maturity"].to_numpy())
        near = abs(frame["strike"].to_numpy() / size - 1) < 0.2 * root_time
        vol = frame["price"].to_numpy()[near] / (0.4 * root_time[near])
        coin = bool(near.any()) and 0.1 < np.median(vol) < min(5, 0.01 * size)
    if coin:
        log.note("Prices are in units of the underlying", "price_unit")
    return bool(coin)


def rate_unit(frame: pd.DataFrame, keywords: Keywords) -> str:
    """The unit of rates that the file's own vols point to, if any.

    Beside vols as decimals, rates are decimals too. Vols in percent are turned into prices under
    each unit, and the unit wins that comes far closer to the file's prices.
    """
    names = ["bid", "ask", "price", "strike", "call", "maturity", "spot", "listed_vol"]
    bid, ask_, price, strike, call, T, spot, vol = frame[names].to_numpy().T
    rate, dividend = np.nan_to_num(frame[["rate", "dividend"]].to_numpy().T)
    if not ((vol > 0).any() and (rate.any() or dividend.any())):
        return ""
    if np.median(vol[vol > 0]) < 2:
        return "decimal"
    from .static_arbitrage import black_call  # SciPy takes a while to import.

    price, spot = np.where(bid > 0, (bid + ask_) / 2, price), keywords.spot or spot
    total, errors = vol / 100 * np.sqrt(T), {}
    near = (abs(np.log(strike / spot)) < total) & np.isfinite(price + call)
    for unit, size in (("decimal", 1), ("percent", 0.01)) if near.any() else ():
        k = np.log(strike / spot) - size * (rate - dividend) * T
        value = (black_call(k, total) + (1 - call) * np.expm1(k)) * np.exp(-size * dividend * T)
        errors[unit] = np.median(abs(spot * value - price)[near])
    return next((unit for unit in errors if errors[unit] < max(errors.values()) / 2), "")
