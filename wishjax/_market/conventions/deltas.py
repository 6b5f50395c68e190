"""Strikes from deltas, under the conventions of the currency and equity markets.

With k = log(K/F), s the vol times √T, d± = −k/s ± s/2 and φ = ±1 for a call or a put, the forward
delta is φN(φd₊), or φeᵏN(φd₋) if it is premium-adjusted. A spot delta is that times the discount
factor of the foreign currency or of the dividends.
"""

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..keywords import Keywords
from ..messages import Log
from ..records import Records
from .currency_pairs import is_emerging, pairs_in, premium_in_base

_LONGEST_SPOT_DELTA = 1.05  # years


def log_moneyness(delta: Floats, total_vol: Floats, adjusted: bool, neutral: bool) -> Floats:
    """The k of each forward delta; NaN if no strike has it.

    A delta of 0 stands for at the money: the strike of the delta-`neutral` straddle, or else the
    forward.
    """
    from scipy.special import log_ndtr, ndtri  # SciPy takes a while to import.

    s, sign = total_vol, np.sign(delta)
    size = np.where(delta == 0, 0.5, abs(delta))
    k = s * (s / 2 - sign * ndtri(size))
    if adjusted:
        # The log of the delta is concave in k, so Newton's method converges from the unadjusted
        # strike. Of the two strikes that a call's delta has, it finds the higher, as is usual.
        k, excess = np.where(size < 1, k, 0), np.inf
        for _ in range(30):
            d = sign * (-k / s - s / 2)
            excess = np.where(delta == 0, 0, k + log_ndtr(d) - np.log(size))
            hazard = np.exp(-d * d / 2 - log_ndtr(d)) / np.sqrt(2 * np.pi)
            k = k - excess / (1 - sign * hazard / s)
        k = np.where(abs(excess) < 1e-9, k, np.nan)
    return np.where(delta == 0, neutral * (-1 if adjusted else 1) * s * s / 2, k)


def rough_moneyness(delta: Floats, vol: Floats, maturity: Floats) -> Floats:
    """K/F by forward deltas, with stand-ins for vols and maturities that are not valid."""
    total = np.where((vol > 0) & (vol < np.inf), vol, 0.1) * np.sqrt(np.fmax(maturity, 1e-4))
    # The tiny shift keeps the 50-delta call and put, which share a strike, from being duplicates.
    return np.exp(log_moneyness(delta, total, adjusted=False, neutral=False) + 1e-12 * delta)


def strikes(
    frame: pd.DataFrame, foreign_discount: Floats, records: Records, keywords: Keywords, log: Log
) -> Floats:
    """Each row's strike, from its `delta`, vol and `forward`. The notes state the conventions."""
    maturity, delta = frame["maturity"].to_numpy(), frame["delta"].to_numpy()
    pair = next(iter(pairs_in(records.ticker)), "")
    stated = records.by_delta or {}
    currency = bool(pair) or ("market" in stated and not records.ticker)
    emerging = bool(pair) and is_emerging(pair)
    # Dealers differ on the conventions of emerging markets, so a default is only a guess there.
    say = log.warn if emerging else log.note
    if given := keywords.delta or stated.get("delta"):
        spot = np.full(len(frame), given.startswith("spot"))
    else:
        spot = ((maturity < _LONGEST_SPOT_DELTA) | (not currency)) & (not emerging)
    adjusted = "adjusted" in (keywords.delta or "")
    if not keywords.delta:
        adjusted = bool(pair) and premium_in_base(pair)
        kind = "spot" if spot.all() else "spot (forward beyond a year)" if spot.any() else "forward"
        text = f"Deltas are taken for {kind} deltas, {'not ' * (not adjusted)}premium-adjusted"
        (log.note if given else say)(text, "delta")
    if (spot & np.isnan(foreign_discount)).any():
        text = "With no foreign rate or dividend yield, spot deltas count as forward ones"
        (log.warn if given else log.note)(text, "dividend")
    usual = "delta-neutral" if currency and not emerging else "forward"
    neutral = (keywords.atm or stated.get("atm", usual)) == "delta-neutral"
    if (delta == 0).any() and not keywords.atm:
        text = f"At the money is {'the delta-neutral straddle' if neutral else 'the forward'}"
        (log.note if "atm" in stated else say)(text, "atm")
    scale = np.where(spot, np.nan_to_num(foreign_discount, nan=1.0), 1)
    total = frame["implied_vol"].to_numpy() * np.sqrt(maturity)
    k = log_moneyness(delta / scale, total, adjusted, neutral)
    return frame["forward"].to_numpy() * np.exp(k)
