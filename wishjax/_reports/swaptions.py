"""The pictures of a fit to swaptions: its smiles, a heat map of its errors, and its loadings."""

import numpy as np
from matplotlib.figure import Figure

from .._calibration.fit import Fit
from .._market.swaption_quotes import SwaptionQuotes
from . import data, style

_MOST_EXPIRIES, _MOST_TENORS = 10, 6  # Of the smiles that are drawn
_MOST_LABELS = 300  # A heat map of more cells has no numbers in them.


def _label(years: float) -> str:
    return f"{12 * years:.3g}M" if years < 1 else f"{years:.3g}Y"


def swaption_smiles(fit: Fit, quotes: SwaptionQuotes, baseline: Fit | None) -> Figure:
    """A panel for each smile. If all quotes are at the money, one for each tenor, by expiry."""
    by_strike = bool(quotes.offset.any())
    tenors = data.spread_out(list(np.unique(quotes.tenor)), _MOST_TENORS)
    expiries = data.spread_out(list(np.unique(quotes.expiry)), _MOST_EXPIRIES)
    rows = expiries if by_strike else [None]
    figure = style.figure(1.35 * len(rows) + 1.4)
    panels, drawn = figure.subplots(len(rows), len(tenors), squeeze=False), []
    x = 1e4 * quotes.offset if by_strike else quotes.expiry
    for (i, j), axes in np.ndenumerate(panels):
        own = (quotes.tenor == tenors[j]) & ((quotes.expiry == rows[i]) | (not by_strike))
        own = np.flatnonzero(own)[np.argsort(x[own])]
        if not own.size:
            axes.set_axis_off()
            continue
        other = None if baseline is None else 1e4 * baseline.fitted[own]
        style.compare(axes, x[own], 1e4 * quotes.normal_vol[own], 1e4 * fit.fitted[own], other)
        start = f"{_label(expiries[i])} " if by_strike else ""
        axes.set_title(f"{start}into {_label(tenors[j])}", fontsize=9, pad=2)
        drawn.append(axes)
    figure.supxlabel("Strike less forward, bp" if by_strike else "Expiry, years", fontsize=10)
    figure.supylabel("Normal vol, bp", fontsize=10)
    if drawn:
        style.legend(drawn[0], fit, baseline)
    return figure


def swaption_errors(fit: Fit, quotes: SwaptionQuotes) -> Figure:
    """Each smile's error of the largest size, by expiry and tenor."""
    expiries, row = np.unique(quotes.expiry, return_inverse=True)
    tenors, column = np.unique(quotes.tenor, return_inverse=True)
    worst, errors = np.full((len(expiries), len(tenors)), np.nan), 1e4 * fit.errors
    for i in np.argsort(abs(errors)):
        worst[row[i], column[i]] = errors[i]
    figure = style.figure(min(1.5 + 0.3 * len(expiries), 8))
    axes = figure.subplots()
    reach = max(float(np.nanquantile(abs(worst), 0.95)), 0.1)
    image = axes.imshow(worst, cmap="RdBu_r", vmin=-reach, vmax=reach, aspect="auto")
    for (i, j), error in np.ndenumerate(worst if worst.size <= _MOST_LABELS else worst[:0]):
        if np.isfinite(error):
            colour = "white" if abs(error) > 0.7 * reach else style.MARKET["color"]
            axes.text(j, i, f"{error:+.1f}", ha="center", va="center", fontsize=8, color=colour)
    for axis, times in ((axes.xaxis, tenors), (axes.yaxis, expiries)):
        shown = data.spread_out(list(range(len(times))), 30)
        axis.set_ticks(shown, [_label(float(times[i])) for i in shown], fontsize=8)
    axes.set(xlabel="Tenor", ylabel="Expiry")
    figure.colorbar(image, extend="both", label="Worst model less market, bp")
    return figure


def loadings(fit: Fit) -> Figure:
    """How each factor moves the forward rates, in basis points a year at today's covariance.

    Args:
        fit: A fit to swaptions.
    """
    data.check(fit)
    if not isinstance(fit.quotes, SwaptionQuotes):
        raise ValueError("fit must be to swaptions: other models have no loadings on forward rates")
    figure, parts = style.figure(3.6), [part for part, _ in fit.model.components()]
    axes = figure.subplots()
    for number, part in enumerate(parts):
        scaled = 1e4 * np.asarray(part.loadings) * np.sqrt(np.diag(part.process.S0))
        for factor, values in enumerate(scaled.T):
            label = f"Part {number}, factor {factor}" if len(parts) > 1 else f"Factor {factor}"
            axes.plot(part.tenors, values, marker="o", markersize=3, label=label)
    axes.axhline(0, color=style.MARKET["color"], linewidth=0.6)
    axes.set(xlabel="Date of the forward rate, years from today", ylabel="Loading, bp a year")
    style.tidy(axes)
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=9)
    return figure
