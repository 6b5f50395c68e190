"""The times at which a book's shared paths are recorded."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..._models.base import AssetModel
from ..._models.clock import reading
from ..._numerics import checks
from ..._numerics.rows import bucket
from .fixings import Dated

_FEWEST_WATCHES = 32  # In the life of a contract that is watched continuously, at 52 a year
_WATCHES_PER_JUMP = 5  # An interval should seldom hold two jumps.
_MOST_TIMES = 20_000


class Timeline(NamedTuple):
    """Distinct `times` from 0, and for each contract the indices of its `Steps` among them."""

    times: Float[np.ndarray, " times"]
    steps: list[Int[np.ndarray, " steps"]]

    def index(self, times: np.ndarray) -> Int[np.ndarray, " dates"]:  # pyright: ignore[reportIncompatibleMethodOverride]
        """Where a contract's dates are. Those in the past are given today's place."""
        return np.searchsorted(self.times, times)

    @property
    def simulated(self) -> Float[np.ndarray, " padded"]:
        """The times after today, with the last repeated up to one of a few lengths."""
        count = len(self.times) - 1
        size = bucket(count, 2, 16)
        size = 3 * size // 4 if size > 64 and count <= 3 * size // 4 else size
        return self.times[np.minimum(np.arange(1, size + 1), count)]


def timeline(book: Sequence[Dated], model: AssetModel, watch: float) -> Timeline:
    """Every contract's dates, and enough between them to watch prices `watch` times a year."""
    dates = np.unique(np.concatenate([[0.0], *(np.maximum(x.times, 0) for x in book)]))
    counts = [_watches(x.times[-1], model, watch) if x.contract.continuous else 0 for x in book]
    spacing = np.full(len(dates) - 1, np.inf)
    for each, count in zip(book, counts, strict=True):
        if count:
            inside = dates[1:] <= each.times[-1]
            spacing[inside] = np.minimum(spacing[inside], each.times[-1] / count)
    pieces = np.maximum(np.ceil(np.diff(dates) / spacing - 1e-6), 1).astype(int)
    if pieces.sum() > _MOST_TIMES:
        raise ValueError(
            f"the contracts need prices at {pieces.sum():,} times, and a path may have "
            f"{_MOST_TIMES:,}. Value them in several calls, or with a lower watch"
        )
    gaps = zip(dates[:-1], dates[1:], pieces, strict=True)
    times = np.concatenate([*(np.linspace(*gap, endpoint=False) for gap in gaps), dates[-1:]])

    def steps(each: Dated, count: int) -> np.ndarray:
        if not count:
            return np.searchsorted(times, np.append(0, each.times))
        even = np.linspace(0, each.times[-1], count + 1)
        return np.round(np.interp(even, times, np.arange(len(times)))).astype(int)

    return Timeline(times, [steps(*x) for x in zip(book, counts, strict=True)])


def _watches(horizon: float, model: AssetModel, watch: float) -> int:
    """The intervals of a continuous watch: a power of two, so that contracts share code."""
    needed = watch * max(horizon, _FEWEST_WATCHES / 52)
    if not checks.is_traced(model):
        needed = max(needed, _WATCHES_PER_JUMP * _jumps(horizon, model))
    return bucket(math.ceil(needed - 1e-9), 2, 2)


def _jumps(horizon: float, model: AssetModel) -> float:
    """How many jumps would come if their rate stayed as it is today."""
    count = 0.0
    for part, clock in model.components():
        if (jumps := part.loadings().jumps) is not None and not checks.is_traced(jumps):
            loading = 0 if jumps.Lambda is None else np.asarray(jumps.Lambda)
            rate = np.asarray(jumps.intensity) + (loading * np.asarray(part.process.S0)).sum()
            count += rate * reading(clock, np.asarray(horizon))
    return count
