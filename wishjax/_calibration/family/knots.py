"""Where a fitted clock has its knots, and the rates that it starts from."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._models.clock import Clock, reading
from ..._numerics.parameters import Parameter
from ..._numerics.rows import bucket
from ..charts import Between
from ..coordinates import FittedClock
from . import limits
from .limits import CLOCK, Limit

_LEAST_KNOTS, _MOST_KNOTS = 64, 128
_SHORTEST_INTERVAL = 1e-4  # Years between two knots: about an hour
_RATES = Parameter("The clock's rates", low=1e-3)


def fitted_clock(
    expiries: np.ndarray, limit: Limit | None, dtype: np.dtype, count: int = 1
) -> FittedClock:
    """`count` clocks with a knot at each expiry, or at as many of them as there is room for."""
    times = expiries[np.append(np.diff(expiries) > _SHORTEST_INTERVAL, True)]
    chosen = np.linspace(len(times) - 1, 0, min(len(times), _MOST_KNOTS))[::-1]
    times = times[np.round(chosen).astype(int)]
    size = bucket(len(times), 2, _LEAST_KNOTS)
    padded: Any = np.append(times, times[-1] + 1 + np.arange(size - len(times))).astype(dtype)
    chart = limits.chart(CLOCK, _RATES, (count * size,), limit)
    used: Any = np.arange(size) < len(times)
    return FittedClock(padded, used, chart)


def held_clocks(clocks: Sequence[Clock], dtype: np.dtype) -> FittedClock:
    """Frozen clocks on the same knots. The chart gives their rates whatever the coordinates."""
    times: Any = np.asarray(clocks[0].maps[0][0], dtype)
    rates = tuple(rates_of(clocks, times).ravel().tolist())
    used: Any = np.ones(len(times), bool)
    return FittedClock(times, used, Between((len(rates),), 1.0, rates, rates))


def rates_of(clocks: Sequence[Clock], times: Any) -> np.ndarray:
    """The mean rate of each of these clocks between other knots."""
    knots = np.append(0.0, times)
    return np.diff([reading(clock, knots) for clock in clocks]) / np.diff(knots)
