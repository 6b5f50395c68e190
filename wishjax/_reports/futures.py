"""The curve of VIX futures and its errors."""

from matplotlib.figure import Figure

from .._calibration.diagnostics import summary
from .._calibration.fit import Fit
from . import data, style


def vix_futures(fit: Fit) -> Figure:
    """Market and model VIX futures against maturity, beside the errors, in index points.

    Two markers at maturity zero show today's VIX: the model's, and the one that the index options
    imply through their log strip.

    Args:
        fit: A fit with `vix=`.
    """
    data.check(fit)
    if (futures := fit.markets.get("futures")) is None:
        raise ValueError("fit must be one to VIX quotes too, as from calibrate(spx, vix=vix)")
    figure, days = style.figure(3.8), 365 * futures.maturity
    levels, errors = figure.subplots(1, 2)
    style.compare(levels, days, futures.quoted, futures.fitted, None)
    today = zip(summary.volatility_index(fit) or (), (style.MODEL, style.MARKET), strict=True)
    for (level, look), label in zip(today, ("The model's VIX", "The log strip's"), strict=True):
        if level is not None:
            levels.plot(0, 100 * level, "D", color=look["color"], fillstyle="none", label=label)
    levels.legend(fontsize=9)
    levels.set_ylabel("VIX future, index points")
    style.compare(errors, days, None, futures.errors, None)
    errors.axhline(0, color=style.MARKET["color"], linewidth=0.6)
    errors.set_ylabel("Model less market, index points")
    for axes in (levels, errors):
        axes.set_xlabel("Maturity, days")
    style.legend(levels, fit, None, market="futures")
    return figure
