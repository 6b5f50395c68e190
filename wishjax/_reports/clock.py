"""How fast a fitted clock runs between one expiry and the next."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from .._calibration.fit import Fit
from . import data, style

_NEAR_DAYS, _LEAST_NEAR = 50, 4  # The first 50 days get a panel if they hold 4 expiries or more.
_FAST, _SLOW = style.BASELINE["color"], style.MODEL["color"]


def clock(fit: Fit) -> Figure:
    """The rate of the model's clock on each interval between expiries. The calendar's is 1.

    Where the first seven weeks have several expiries, a second panel shows them day by day, with
    dates and shaded weekends if the quotes have a date. With a clock for each part, each has its
    own panels.

    Args:
        fit: A fit with `clock=True` or `"parts"`, or an automatic one that chose a clock.
    """
    data.check(fit)
    if not (clocks := data.clock_intervals(fit)):
        raise ValueError(
            "fit must have a clock round its whole model, or round each part: see clock=True"
        )
    near = int(np.count_nonzero(365 * clocks[0].edges[1:] <= _NEAR_DAYS))
    detailed = near >= _LEAST_NEAR
    figure = style.figure((3.2 if len(clocks) == 1 else 2.6) * (1 + detailed) * len(clocks))
    panels = figure.subplots((1 + detailed) * len(clocks), squeeze=False).reshape(-1, len(clocks))
    keys = [
        Patch(color=_FAST, label="Faster than the calendar"),
        Patch(color=_SLOW, label="Slower"),
    ]
    keys += [Patch(color=style.BAND, label="Weekend")] * (detailed and bool(clocks[0].date))
    for found, own in zip(clocks, panels.T, strict=True):
        if detailed:
            _by_day(own[0], found._replace(edges=found.edges[: near + 1], rates=found.rates[:near]))
        # A logarithmic axis cannot start at zero.
        edges = np.append(found.edges[1] / 2, found.edges[1:])
        _bars(own[-1], edges, found.rates)
        style.maturity_axis(own[-1])
        own[-1].set_xlim(edges[0], edges[-1])
        for axes in own:
            axes.set_title(found.name, fontsize=10)
    figure.legend(handles=keys, loc="outside upper center", ncols=3, frameon=False, fontsize=9)
    return figure


def _bars(axes: Axes, edges: np.ndarray, rates: np.ndarray) -> None:
    colours = np.where(rates > 1, _FAST, _SLOW)
    look = {"align": "edge", "color": colours, "edgecolor": "white", "linewidth": 0.5}
    axes.bar(edges[:-1], rates - 1, np.diff(edges), 1, **look)
    axes.axhline(1, color=style.MARKET["color"], linewidth=0.6)
    axes.set(yscale="log", ylabel="Rate of the clock")
    axes.set_ylim(min(rates.min(), 0.6) / 1.2, max(rates.max(), 1.7) * 1.2)
    style.log_axis(axes.yaxis)
    style.tidy(axes)


def _by_day(axes: Axes, intervals: data.ClockIntervals) -> None:
    """Day n runs from n − 1 to n, as from one close to the next. Each expiry has a tick."""
    days = 365 * intervals.edges
    _bars(axes, days, intervals.rates)
    axes.set_xlim(0, days[-1])
    if intervals.date is None:
        axes.set_xlabel("Days from the quotes")
        return
    for day in range(1, math.ceil(days[-1]) + 1):
        if (intervals.date.weekday() + day) % 7 >= 5:
            axes.axvspan(day - 1, day, color=style.BAND, linewidth=0, zorder=0, gid="weekend")
    ticks = {intervals.day(day / 365): day for day in days}
    labels = [f"{date:%a %d %b}" for date in ticks]
    axes.set_xticks(list(ticks.values()), labels, rotation=60, ha="right", rotation_mode="anchor")
    axes.grid(False, axis="x")
