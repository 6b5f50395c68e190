"""A heat map of a fit's errors."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from .._calibration.diagnostics.misses import span
from .._calibration.fit import Fit
from .._market.swaption_quotes import SwaptionQuotes
from . import data, style
from .swaptions import swaption_errors

_MAX_LABELS = 50
_HALF_CELL = 0.6  # The furthest that a quote's colour reaches, in standard deviations


def errors(fit: Fit) -> Figure:
    r"""A heat map of model less market vol, with a row for each expiry and a cell for each quote.

    Strikes are placed at $\log(K/F)/(\sigma\sqrt T)$, with each quote's own vol, so that short and
    long expiries are about as wide. The largest 1% of the errors run off the colour scale.

    Args:
        fit: A fit to option quotes. For swaptions, a cell is the worst error of one smile.
    """
    data.check(fit)
    if isinstance(fit.quotes, SwaptionQuotes):
        return swaption_errors(fit, fit.quotes)
    surfaces = data.surfaces(fit)
    heights = [1.4 + 0.14 * np.clip(len(own.smiles), 8, _MAX_LABELS) for own in surfaces]
    figure = style.figure(0.5 + sum(heights))
    panels = figure.subplots(len(surfaces), squeeze=False, height_ratios=heights)[:, 0]
    for axes, (name, label, smiles) in zip(panels, surfaces, strict=True):
        # The VIX's vols are several times the index's, and so are their errors.
        peers = fit.markets[name].errors if name == "vix" else np.delete(fit.errors, fit.outliers)
        limit = max(100 * float(np.nanquantile(abs(peers), 0.99)), 1e-6)
        cells = _heat_map(axes, smiles, Normalize(-limit, limit))
        axes.set_title(label, fontsize=10)
        key = "Model less market, vol points"
        figure.colorbar(cells, ax=axes, label=key, extend="both", pad=0.02, aspect=30)
    return figure


def _heat_map(axes: Axes, smiles: list[data.FittedSmile], scale: Normalize) -> PolyCollection:
    corners, values = [], []
    for row, smile in enumerate(smiles):
        x = np.log(smile.moneyness) / (smile.market * np.sqrt(smile.maturity))
        order = np.argsort(x)
        x = x[order]
        half = np.minimum(np.diff(x) / 2, _HALF_CELL) if len(x) > 1 else np.array([_HALF_CELL])
        left, right = x - np.r_[half[0], half][: len(x)], x + np.r_[half, half[-1]][: len(x)]
        across = np.column_stack([left, right, right, left])
        corners.append(np.stack(np.broadcast_arrays(across, row + np.r_[-1, -1, 1, 1] / 2), -1))
        values.append(100 * (smile.model - smile.market)[order])
    cells = PolyCollection(
        list(np.concatenate(corners)), cmap="RdBu_r", norm=scale, antialiased=False, rasterized=True
    )
    cells.set_array(np.concatenate(values))
    axes.add_collection(cells)
    axes.margins(x=0.01)
    axes.autoscale_view()
    axes.set(ylim=(len(smiles) - 0.5, -0.5), facecolor="#c9cdd3")
    labelled = data.spread_out(list(range(len(smiles))), _MAX_LABELS)
    axes.set_yticks(labelled, [span(smiles[row].maturity) for row in labelled])
    axes.set_xlabel("Strike, in standard deviations from the forward")
    axes.tick_params(labelsize=8)
    return cells
