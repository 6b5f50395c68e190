"""At-the-money vol and skew against maturity."""

import numpy as np
from matplotlib.figure import Figure

from .._calibration.fit import Fit
from . import data, style

_NEAR = 0.3  # Standard deviations
_LABELS = "At-the-money vol, %", "Skew, d vol / d log strike"


def term_structure(fit: Fit, *, baseline: Fit | None = None) -> Figure:
    r"""The at-the-money vol and its skew $\partial\sigma/\partial\log K$, against maturity.

    Market and model are measured alike, by a parabola in $\log K$ through the quotes within 0.3
    standard deviations of the forward, and at least three strikes. An expiry with quotes on one
    side of the forward only is left out.

    Args:
        fit: A fit to option quotes.
        baseline: Another fit to the same quotes, drawn dashed.
    """
    surfaces = data.surfaces(fit, baseline)
    figure = style.figure(1.2 + 2.4 * len(surfaces))
    panels = figure.subplots(len(surfaces), 2, squeeze=False)
    for (_, label, smiles), pair in zip(surfaces, panels, strict=True):
        usable = [smile for smile in smiles if _spans_the_forward(smile)]
        maturity = np.array([smile.maturity for smile in usable])
        found = np.array([_at_the_money(smile) for smile in usable]).reshape(-1, 2, 3)
        for i, axes in enumerate(pair):
            market, model, other = found[:, i].T * (100, 1)[i]
            style.compare(
                axes, maturity, market, model, None if smiles[0].baseline is None else other
            )
            axes.set_ylabel(_LABELS[i])
            axes.set_title(label, fontsize=10)
            if usable:
                style.maturity_axis(axes)
            else:
                note = "No expiry has quotes on both sides of the forward"
                axes.text(0.5, 0.5, note, ha="center", transform=axes.transAxes)
                axes.set(xticks=[], yticks=[])
    style.legend(panels[0, 0], fit, baseline)
    return figure


def _spans_the_forward(smile: data.FittedSmile) -> bool:
    low, high = smile.moneyness[[0, -1]]
    return low <= 1 <= high and low < high


def _at_the_money(smile: data.FittedSmile) -> np.ndarray:
    """Level and slope, in rows, of the market, the model and the baseline, in columns."""
    k = np.log(smile.moneyness)
    deviation = smile.market[np.argmin(abs(k))] * np.sqrt(smile.maturity)
    distinct = np.unique(k)
    # The window widens until it holds three strikes, and one on each side of the forward.
    third = np.sort(abs(distinct))[:3][-1]
    near = abs(k) <= max(_NEAR * deviation, third, k[k >= 0][0], -k[k <= 0][-1])
    baseline = smile.model if smile.baseline is None else smile.baseline
    vols = np.column_stack([smile.market, smile.model, baseline])[near]
    powers = np.vander(k[near] / deviation, min(3, len(distinct)), increasing=True)
    return (np.linalg.pinv(powers) @ vols)[:2] / [[1], [deviation]]
