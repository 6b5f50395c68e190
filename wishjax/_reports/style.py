"""What the figures have in common. No text from a user's file is ever drawn."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from .._calibration.diagnostics import summary
from .._calibration.fit import Fit

WIDTH = 11.0  # Inches
_LONGEST_NAME = 30  # Characters of a model's title in a legend
BAND = "#d5dbe3"
MARKET: dict[str, Any] = {"color": "#1b1f27", "marker": "o", "linestyle": ""}
MODEL: dict[str, Any] = {"color": "#0072b2", "linewidth": 1.4, "zorder": 4}
BASELINE: dict[str, Any] = {"color": "#d55e00", "linewidth": 1.1, "linestyle": "--", "zorder": 3}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Without this, a notebook shows figures only once pyplot has started a backend."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def figure(height: float, *, layout: Any = "constrained") -> Figure:
    return _Figure(figsize=(WIDTH, height), layout=layout)


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e8ebef", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.tick_params(labelsize=8)


def compare(axes: Axes, x: np.ndarray, market: Any, model: Any, baseline: Any) -> None:
    """The market as dots and the fits as lines. Values are drawn as given."""
    lone = {"marker": "_", "markersize": 12} if len(x) == 1 else {}
    if market is not None:
        size = np.interp(len(x), [15, 80], [3.2, 1.6])
        axes.plot(x, market, **MARKET, markersize=size, gid="market")
    axes.plot(x, model, **MODEL, **lone, gid="model")
    if baseline is not None:
        axes.plot(x, baseline, **BASELINE, **lone, gid="baseline")
    tidy(axes)


def legend(
    axes: Axes, fit: Fit, baseline: Fit | None, *more: Any, market: str | None = None, **place: Any
) -> None:
    """A key above the figure, for the lines that `compare` drew on `axes`.

    It gives each fit's RMSE in `market`, or by default in all of `fit.quotes`.
    """
    names = {"market": "Market", "model": _rated(fit, market), "baseline": _rated(baseline, market)}
    lines = [line for line in axes.lines if line.get_gid() in names]
    labels = [names[str(line.get_gid())] for line in lines] + [item.get_label() for item in more]
    place = place or {"loc": "outside upper center"}
    axes.figure.legend([*lines, *more], labels, ncols=4, frameon=False, fontsize=9, **place)


def _rated(fit: Fit | None, market: str | None) -> str:
    if fit is None or market not in (None, *fit.markets):
        return ""
    own = summary.main_markets(fit)[0] if market is None else fit.markets[market]
    rmse = own.factor * (fit.rmse if market is None else own.rmse)
    scope = " for the index" if market is None and "vix" in fit.markets else ""
    name = summary.title(fit.model)
    return f"{name if len(name) <= _LONGEST_NAME else 'Model'}: RMSE {rmse:.3g} {own.unit}{scope}"


def log_axis(axis: Any) -> None:
    """Plain numbers on a logarithmic axis."""
    low, high = axis.get_view_interval()
    steps = (1,) if high > 3e3 * low else (1, 2, 5) if high > 8 * low else range(1, 10)
    axis.set_major_locator(LogLocator(subs=tuple(steps)))
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def maturity_axis(axes: Axes) -> None:
    axes.set_xscale("log")
    log_axis(axes.xaxis)
    axes.set_xlabel("Maturity, years")
