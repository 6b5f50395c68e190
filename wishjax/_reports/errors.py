"""A heat map of a fit's errors."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from .._calibration.fit import Fit
from . import data, style

_MAX_LABELS = 50
_HALF_CELL = 0.6  # The furthest that a quote's colour reaches, in standard deviations


def errors(fit: Fit) -> Figure:
    r"""A heat map of model less market vol, with a row for each expiry and a cell for each quote.

    Strikes are placed at $\log(K/F)/(\sigma\sqrt T)$, with each quote's own vol, so that short and
    long expiries are about as wide. The largest 1% of the errors run off the colour scale.

    Args:
        fit: A fit to option quotes.
    """
    assets = data.smiles_by_asset(fit)
    heights = [1.4 + 0.14 * np.clip(len(own), 12, _MAX_LABELS) for own in assets]
    figure = style.figure(sum(heights))
    panels = figure.subplots(len(assets), squeeze=False, height_ratios=heights)[:, 0]
    limit = max(100 * float(np.nanquantile(abs(fit.errors), 0.99)), 1e-6)
    scale = Normalize(-limit, limit)
    maps = [_heat_map(axes, own, scale) for axes, own in zip(panels, assets, strict=True)]
    for asset, axes in enumerate(panels if len(assets) > 1 else ()):
        axes.set_title(f"Asset {asset}", fontsize=10)
    label = "Model less market, vol points"
    figure.colorbar(maps[0], ax=list(panels), label=label, extend="both", pad=0.02, aspect=30)
    return figure


def _heat_map(axes: Axes, smiles: list[data.Smile], scale: Normalize) -> PolyCollection:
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
    axes.set_yticks(labelled, [data.span(smiles[row].maturity) for row in labelled])
    axes.set_xlabel("Strike, in standard deviations from the forward")
    axes.tick_params(labelsize=8)
    return cells
