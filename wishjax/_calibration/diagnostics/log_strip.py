"""The 30-day volatility index that option quotes imply by themselves, with no model."""

import math

import numpy as np

from ..._market.quotes import Quotes
from ..._models.meanings import VIX_WINDOW
from ..targets.smiles import Smile, by_expiry

NEAR = 1.25  # A maturity within this factor of 30 days stands for them.
_REACH = 8.0  # Standard deviations


def log_strip(quotes: Quotes) -> float | None:
    """As a decimal, from the two expiries round 30 days. `None` if there are no such smiles."""
    totals = total_variances(quotes)
    return interpolated(totals) if totals else None


def interpolated(totals: dict[float, float]) -> float:
    """The 30-day vol, from the total variances at one or two maturities."""
    if len(totals) == 1:
        ((maturity, total),) = totals.items()
        return math.sqrt(total / maturity)
    return math.sqrt(np.interp(VIX_WINDOW, list(totals), list(totals.values())) / VIX_WINDOW)


def total_variances(quotes: Quotes) -> dict[float, float]:
    """By maturity, those of the two smiles round 30 days, or of one near that, or of none."""
    k = np.log(quotes.strike / quotes.forward)
    smiles = [
        smile
        for smile in by_expiry(quotes.maturity, k, quotes.implied_vol, np.ones_like(k))
        if len(np.unique(smile.k)) >= 5 and smile.k[0] < 0 < smile.k[-1]
    ]
    near = [s for s in smiles if s.maturity <= VIX_WINDOW][-1:]
    near += [s for s in smiles if s.maturity > VIX_WINDOW][:1]
    if len(near) == 1 and not 1 / NEAR < near[0].maturity / VIX_WINDOW < NEAR:
        return {}
    return {smile.maturity: _total_variance(smile) for smile in near}


def _total_variance(smile: Smile) -> float:
    """−2 E log(X/F): the total variance averaged over a standard normal d₂ (Gatheral, 2006).

    Beyond the quotes, total variance goes on along its slope at that end, if that leads up.
    """
    k, first = np.unique(smile.k, return_index=True)
    w = smile.vol[first] ** 2 * smile.maturity
    grid = np.sinh(np.linspace(-4, 4, 2001)) * _REACH * math.sqrt(w.max()) / 4
    total, edge = np.interp(grid, k, w), max(len(k) // 8, 2)
    for side, own in ((-1, slice(edge)), (1, slice(-edge, None))):
        slope = np.clip(side * np.polyfit(k[own], w[own], 1)[0], 0, 1)
        total += slope * np.maximum(side * grid - (side * k).max(), 0)
    z = np.maximum.accumulate(grid / np.sqrt(total) + np.sqrt(total) / 2)
    return float(np.trapezoid(total * np.exp(-z * z / 2), z) / math.sqrt(2 * math.pi))
