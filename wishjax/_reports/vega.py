"""A heat map of a value's sensitivity to the quotes."""

import numpy as np
from matplotlib.figure import Figure

from .._calibration.diagnostics import summary
from .._calibration.diagnostics.misses import span
from .._calibration.risk import Risk
from .._numerics import checks
from . import data, style

_MAX_LABELS = 40


def vega(risk: Risk) -> Figure:
    """`risk.table()` as a heat map for each market, beside the sum for each expiry.

    Args:
        risk: The result of `Fit.risk` for one number.
    """
    checks.instance("risk", risk, Risk)
    if risk.value.ndim:
        raise ValueError(f"risk must be of one number, got shape {risk.value.shape}: sum f first")
    whole = risk.table()
    several = len(risk.vegas) > 1
    tables = {name: whole.loc[name] if several else whole for name in risk.vegas}
    heights = [1.4 + 0.16 * np.clip(len(table), 6, _MAX_LABELS) for table in tables.values()]
    figure = style.figure(0.3 + sum(heights))
    shape = {"height_ratios": heights, "width_ratios": [3, 1]}
    panels = figure.subplots(len(tables), 2, squeeze=False, sharey="row", **shape)
    for (cells, bars), (name, table) in zip(panels, tables.items(), strict=True):
        if several and table.to_numpy().any():  # Markets differ in their columns.
            table = table.loc[:, table.any()]
        values, rows = table.to_numpy(), np.arange(len(table))
        limit = float(abs(values).max()) or 1.0
        image = cells.imshow(values, "RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
        labelled = data.spread_out(rows.tolist(), _MAX_LABELS)
        cells.set_yticks(labelled, [span(table.index[row]) for row in labelled])
        cells.set_xticks(range(len(table.columns)), list(table.columns))
        cells.set_title(summary.market_label(name) if several else "", fontsize=10)
        cells.tick_params(labelsize=8)
        figure.colorbar(image, ax=cells, label="Change in value for one point", pad=0.02, aspect=30)
        bars.barh(rows, values.sum(1), color=style.MODEL["color"])
        bars.set_xlabel(f"By expiry. In all: {values.sum():.3g}")
        style.tidy(bars)
    panels[0, 0].set_xlabel("Strike, in standard deviations from the forward")
    return figure
