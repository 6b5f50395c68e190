"""A fitted yield curve and its errors."""

from matplotlib.figure import Figure

from .._calibration.fit import Fit
from .._market.curves import YieldCurve
from . import data, style


def yield_curve(fit: Fit, *, baseline: Fit | None = None) -> Figure:
    """Market and model rates against maturity, beside the errors in basis points.

    Args:
        fit: A fit to a yield curve.
        baseline: Another fit to the same curve, drawn dashed.
    """
    data.check(fit, baseline)
    if not isinstance(curve := fit.quotes, YieldCurve):
        raise ValueError("fit must be to a yield curve, got one to options: see plots.smiles")
    figure = style.figure(4)
    rates, errors = figure.subplots(1, 2)
    other = baseline and 100 * baseline.fitted
    style.compare(rates, curve.maturity, 100 * curve.rate, 100 * fit.fitted, other)
    rates.set_ylabel("Par yield, %" if curve.kind == "par" else "Zero rate, %")
    style.compare(
        errors, curve.maturity, None, 1e4 * fit.errors, baseline and 1e4 * baseline.errors
    )
    errors.axhline(0, color=style.MARKET["color"], linewidth=0.6)
    errors.set_ylabel("Model less market, bp")
    for axes in (rates, errors):
        style.maturity_axis(axes)
    style.legend(rates, fit, baseline)
    return figure
