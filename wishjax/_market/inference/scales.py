"""Units that only the prices reveal: strikes in thousandths, and prices in coin."""

import numpy as np
import pandas as pd

from ..keywords import Keywords
from ..messages import Log


def _level(frame: pd.DataFrame, keywords: Keywords) -> float:
    """The size of the underlying's price, NaN if the file does not give it."""
    known = np.concatenate([frame["forward"], frame["spot"]])
    return keywords.spot or (float(np.median(known[known > 0])) if (known > 0).any() else np.nan)


def parity_slope(pairs: pd.DataFrame) -> tuple[float, float]:
    """How fast a call less its put falls with the strike, and the strike where they are equal."""
    if pairs.empty or (steps := pairs.groupby("group")[["strike", "gap"]].diff().dropna()).empty:
        return np.nan, np.nan
    crossing = pairs["strike"].to_numpy()[np.argmin(abs(pairs["gap"].to_numpy()))]
    return -float(np.median(steps["gap"] / steps["strike"])), crossing


def strike_scale(frame: pd.DataFrame, pairs: pd.DataFrame, keywords: Keywords, log: Log) -> float:
    """The number that the file's strikes must be divided by."""
    if keywords.strike_scale:
        return keywords.strike_scale
    level, (slope, crossing) = _level(frame, keywords), parity_slope(pairs)
    if np.isnan(level):
        thousandths = 0.5 < 1000 * slope < 1.2 and slope * crossing > 1.5
    else:
        thousandths = 250 < np.median(frame["strike"]) / level < 4000
    if thousandths:
        log.note("Strikes are in thousandths", "strike_scale")
    return 1000.0 if thousandths else 1.0


def in_coin(frame: pd.DataFrame, pairs: pd.DataFrame, keywords: Keywords, log: Log) -> bool:
    """Whether prices are in units of the underlying, as on cryptocurrency exchanges."""
    if keywords.price_unit:
        return keywords.price_unit == "underlying"
    slope, crossing = parity_slope(pairs)
    level = _level(frame, keywords)
    if np.isfinite(slope):
        coin = slope < 0.3 and 0.7 < slope * crossing < 1.4
    else:
        # Near the money an option is worth about 0.4·vol·√T of the underlying.
        root_time = np.sqrt(frame["maturity"].to_numpy())
        near = abs(frame["strike"].to_numpy() / level - 1) < 0.2 * root_time
        vol = frame["price"].to_numpy()[near] / (0.4 * root_time[near])
        coin = bool(near.any()) and 0.1 < np.median(vol) < min(5, 0.01 * level)
    if coin:
        log.note("Prices are in units of the underlying", "price_unit")
    return bool(coin)
