"""Market against model, one panel for each expiry."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from .._calibration.diagnostics.misses import span
from .._calibration.fit import Fit
from .._market.swaption_quotes import SwaptionQuotes
from . import data, style
from .swaptions import swaption_smiles

_COLUMNS = 4
_MAX_PANELS = 96
_PANEL_HEIGHT, _ABOVE, _BELOW = 2.05, 0.75, 0.55  # Inches
_OUTLIER: dict[str, Any] = {"color": "#cc2222", "marker": "x", "linestyle": "", "zorder": 5}


def smiles(fit: Fit, *, baseline: Fit | None = None, market: str | None = None) -> Figure:
    """Market and model implied vols for each expiry, with bid-ask bands where there are any.

    Of more than 96 expiries, 96 are shown at even steps. A red cross marks an outlier.

    Args:
        fit: A fit to option quotes. Of swaptions, up to 10 expiries and 6 tenors are shown.
        baseline: Another fit to the same quotes, drawn dashed.
        market: The one of `fit.markets` to show, such as `"vix"`. By default, every market
            of options.
    """
    data.check(fit, baseline)
    if isinstance(fit.quotes, SwaptionQuotes):
        return swaption_smiles(fit, fit.quotes, baseline)
    surfaces = data.surfaces(fit, baseline, market)
    every = [(surface, smile) for surface in surfaces for smile in surface.smiles]
    in_points = market == "vix"  # As VIX strikes are quoted
    shown = data.spread_out(every, _MAX_PANELS)
    columns = len(shown) if len(shown) <= _COLUMNS else 3 if len(shown) in (5, 6, 9) else _COLUMNS
    rows = math.ceil(len(shown) / columns)
    height = _ABOVE + _BELOW + max(rows * _PANEL_HEIGHT, 3)
    # Fixed margins, since an automatic layout of dozens of panels takes many seconds.
    figure = style.figure(height, layout="none")
    margins = {"left": 0.06, "right": 0.99, "top": 1 - _ABOVE / height, "bottom": _BELOW / height}
    grid = figure.add_gridspec(rows, columns, wspace=0.2, hspace=0.38, **margins)
    for i, (surface, smile) in enumerate(shown):
        axes = figure.add_subplot(grid[divmod(i, columns)])
        x = smile.strike if in_points else 100 * smile.moneyness
        _panel(axes, x, smile, f"{surface.label}, " if len(surfaces) > 1 else "")
        if i % columns == 0:
            axes.set_ylabel("Implied vol, %", fontsize=9)
        if i >= len(shown) - columns:
            axes.set_xlabel(
                f"Strike, {'index points' if in_points else '% of forward'}", fontsize=9
            )
    banded = any(np.isfinite(smile.bid + smile.ask).any() for _, smile in shown)
    band = [Patch(color=style.BAND, label="Bid to ask")] if banded else []
    style.legend(figure.axes[0], fit, baseline, *band, market=market, loc="upper center")
    if len(shown) < len(every):
        note = f"{len(shown)} of {len(every)} expiries"
        figure.text(0.5, 1 - 0.45 / height, note, ha="center", fontsize=9)
    return figure


def _panel(axes: Axes, x: np.ndarray, smile: data.FittedSmile, prefix: str) -> None:
    if np.isfinite(smile.bid + smile.ask).any():
        axes.fill_between(x, 100 * smile.bid, 100 * smile.ask, color=style.BAND, linewidth=1)
    baseline = None if smile.baseline is None else 100 * smile.baseline
    style.compare(axes, x, 100 * smile.market, 100 * smile.model, baseline)
    if smile.outlier.any():
        axes.plot(x[smile.outlier], 100 * smile.market[smile.outlier], **_OUTLIER, gid="outlier")
    rmse = 100 * np.sqrt(np.mean((smile.model - smile.market) ** 2))
    axes.set_title(f"{prefix}{span(smile.maturity)}, RMSE {rmse:.2f}", fontsize=9, y=1)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
