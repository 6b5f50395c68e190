"""The spot and the curves that a set of quotes implies."""

from typing import Any

import numpy as np

from .._market.quotes import Quotes
from .._market.swaption_quotes import SwaptionQuotes
from .._models.base import AssetModel
from .snapshot import Snapshot, ZeroRates

_CARRY_SPAN = 1 / 12  # Years. Between closer expiries the forwards' noise would hide their slope.


def checked_surfaces(data: Any) -> list[Quotes]:
    """The quotes of each asset, from the first argument of `calibrate`."""
    surfaces = list(data) if isinstance(data, list | tuple) else [data]
    if not all(isinstance(quotes, Quotes) for quotes in surfaces):
        hint = ". For a pair, build Snapshot(fit.pair(name), spot, rate, dividend)"
        raise ValueError(
            "a snapshot needs a fit to the options of one asset, or of a list of assets"
            + (hint if isinstance(data, dict) else "")
        )
    dates = sorted({quotes.date for quotes in surfaces if quotes.date is not None})
    if len(dates) > 1:
        raise ValueError(
            f"a snapshot is of one day, but the quotes are of {dates[0]} and {dates[-1]}"
        )
    return surfaces


def snapshot_of(model: AssetModel, data: Any) -> Snapshot:
    """The snapshot with the forwards of the quotes in `data`, and its first asset's discounting."""
    if isinstance(data, SwaptionQuotes):
        return Snapshot(model, rate=data.curve, date=data.date)
    surfaces = checked_surfaces(data)
    maturity, discount = _by_expiry(surfaces[0], surfaces[0].discount)
    rate = ZeroRates(maturity, -np.log(discount) / maturity)
    spots, dividends = [], []
    for quotes in surfaces:
        maturity, forward = _by_expiry(quotes, quotes.forward)
        spots.append(_spot(maturity, forward, rate))
        yields = (rate.integral(maturity) - np.log(forward / spots[-1])) / maturity
        dividends.append(ZeroRates(maturity, yields))
    spot = np.reshape(spots, model.asset_shape)
    date = next((quotes.date for quotes in surfaces if quotes.date), None)
    return Snapshot(model, spot, rate, dividends, date)


def _by_expiry(quotes: Quotes, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    maturity = np.unique(quotes.maturity)
    return maturity, np.array([np.median(values[quotes.maturity == t]) for t in maturity])


def _spot(maturity: np.ndarray, forward: np.ndarray, rate: ZeroRates) -> float:
    """The first forward, taken back to today at the carry between the first expiries.

    A single expiry shows no carry, so the asset is then taken to pay no dividend.
    """
    first = maturity[0]
    if len(maturity) == 1:
        return float(forward[0] * np.exp(-rate.integral(first)))
    later = min(np.searchsorted(maturity, first + max(first, _CARRY_SPAN)), len(maturity) - 1)
    carry = np.log(forward[later] / forward[0]) / (maturity[later] - first)
    return float(forward[0] * np.exp(-carry * first))
