"""Finding the quotes that allow an arbitrage at their bids and asks."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression
from scipy.special import ndtr

from ..arrays import Floats
from .parity import median_slope

# Vol added to each side of a spread for rounding and error in the forward, and of a lone quote.
_SLACK, _LONE_SLACK = 0.001, 0.005
_WINDOW = 9
_MAX_PASSES = 100


def black_call(k: Floats, s: Floats) -> Floats:
    """Black's call over the forward, by SciPy, so that reading a file of vols compiles nothing."""
    return ndtr(s / 2 - k / s) - np.exp(k) * ndtr(-s / 2 - k / s)


def _roughness(k: Floats, vol: Floats) -> Floats:
    """Each vol's distance from a robust line through its neighbours."""
    size = min(_WINDOW, len(k))
    first = np.clip(np.arange(len(k)) - size // 2, 0, len(k) - size)
    window = first[:, None] + np.arange(size)
    x, y = k[window] - k[:, None], vol[window] - vol[:, None]
    return abs(np.median(y - median_slope(x, y)[:, None] * x, axis=1))


def _across_strikes(k: Floats, low: Floats, vol: Floats, high: Floats) -> NDArray[np.bool_]:
    """Call spreads and butterflies of one expiry, sorted by strike. Vols are total vols.

    They cost nothing where a bid lies above the greatest falling convex curve under the asks.
    Of that bid and the two asks beneath it, the one furthest from its neighbours goes.
    """
    keep = np.ones(len(k), bool)
    if len(k) < 2:
        return ~keep
    # The underlying itself is a call struck at 0, and is never the quote that is dropped.
    strike, roughness = np.r_[0, np.exp(k)], np.r_[-1, _roughness(k, vol)]
    bid, ask = np.r_[0, black_call(k, low)], np.r_[1, black_call(k, high)]
    for _ in range(_MAX_PASSES):
        live = np.flatnonzero(np.r_[True, keep])
        steps = np.diff(strike[live])
        fit = isotonic_regression(np.diff(ask[live]) / steps, weights=steps)
        hull = 1 + np.r_[0, np.cumsum(np.minimum(fit.x, 0) * steps)]
        if not (above := np.flatnonzero(bid[live] > hull + 1e-12)).size:
            break
        corners = fit.blocks[ask[live[fit.blocks]] <= hull[fit.blocks] + 1e-12]
        after = np.searchsorted(corners, above)
        suspects = live[[above, corners[after - 1], corners[np.minimum(after, len(corners) - 1)]]]
        keep[suspects[np.argmax(roughness[suspects], axis=0), np.arange(len(above))] - 1] = False
    return ~keep


def _across_expiries(smiles: list[Floats], maturity: Floats, index: int) -> NDArray[np.bool_]:
    """Calendar spreads with the expiries next to one. The vol further from the rest goes."""
    k, low, _, high = smiles[index]
    near = {
        other: [np.interp(k, smiles[other][0], x, np.nan, np.nan) for x in smiles[other][1:]]
        for other in range(max(index - 2, 0), min(index + 3, len(smiles)))
        if smiles[other].size
    }
    annual = {other: sides[1] / np.sqrt(maturity[other]) for other, sides in near.items()}
    usual = np.nanmedian(list(annual.values()), axis=0)
    guilty = np.zeros(len(k), bool)
    for other in near.keys() & {index - 1, index + 1}:
        free = low > near[other][2] if other > index else high < near[other][0]
        guilty |= free & (abs(annual[index] - usual) + 1e-12 >= abs(annual[other] - usual))
    return guilty


def offenders(frame: pd.DataFrame) -> NDArray[np.bool_]:
    """Which rows to drop. There is one for each strike of each `group`."""
    vol, maturity = frame["implied_vol"].to_numpy(), frame["maturity"].to_numpy()
    low = np.fmin(frame["bid_vol"].to_numpy() - _SLACK, vol - _SLACK)
    high = np.fmax(frame["ask_vol"].to_numpy() + _SLACK, vol + _SLACK)
    lone = np.isnan(frame["bid_vol"].to_numpy() + frame["ask_vol"].to_numpy())
    sides = np.array([low - lone * _LONE_SLACK, vol, high + lone * _LONE_SLACK])
    k = np.log(frame["strike"].to_numpy() / frame["forward"].to_numpy())
    data = np.vstack([k, np.maximum(sides, 1e-6) * np.sqrt(maturity)])
    order = np.lexsort([k, frame["group"].to_numpy()])
    groups = np.split(order, np.flatnonzero(np.diff(frame["group"].to_numpy()[order])) + 1)
    guilty = np.zeros(len(frame), bool)
    for rows in groups:
        guilty[rows] = _across_strikes(*data[:, rows])
    times = maturity[[rows[0] for rows in groups]]
    groups = [rows[~guilty[rows]] for rows in groups]
    smiles = [data[:, rows] for rows in groups]
    for index, rows in enumerate(groups):
        if rows.size:
            guilty[rows] = _across_expiries(smiles, times, index)
    return guilty
