"""The error of a fit, step by step."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._calibration.diagnostics.summary import units
from .._calibration.fit import Fit
from . import data, style


def convergence(fit: Fit) -> Figure:
    """The error that the optimiser minimised, after each step of the winning start.

    On a large surface the early steps see a sample of the quotes, so the line may jump where the
    rest come in.

    Args:
        fit: Any fit.
    """
    data.check(fit)
    factor, unit = units(fit)
    figure = style.figure(3)
    axes = figure.subplots()
    history = factor * fit.history
    axes.plot(1 + np.arange(len(history)), history, **style.MODEL, marker=".", markersize=3)
    if 0 < 3 * history.min(initial=np.inf) < history.max(initial=0) < np.inf:
        axes.set_yscale("log")
        style.log_axis(axes.yaxis)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    unit = "% of forward" if fit.minimised == "price" else unit
    name = "Joint error" if "vix" in fit.markets else "RMSE"
    axes.set(xlabel="Step of the winning start", ylabel=f"{name}, {unit}")
    style.tidy(axes)
    return figure
