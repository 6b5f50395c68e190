"""Arranging options in rows that share a maturity, and padding sizes so that code is reused."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int


class Rows(NamedTuple):
    """A dense table of items. Spare cells repeat an item, so every cell holds valid input."""

    item: Int[np.ndarray, "rows width"]
    cell: Int[np.ndarray, " items"]  # Where each item stands in the flattened table

    @property
    def used(self) -> Bool[np.ndarray, "rows width"]:
        mask = np.zeros(self.item.size, bool)
        mask[self.cell] = True
        return mask.reshape(self.item.shape)


def bucket(n: int, ratio: float = 2.0, least: int = 1) -> int:
    """The first of least, least·ratio, least·ratio², ... that holds n."""
    steps = math.ceil(math.log(max(n, least) / least, ratio) - 1e-9)
    return math.ceil(least * ratio**steps - 1e-9)


def padded(x: np.ndarray, size: int, axis: int = 0) -> np.ndarray:
    """`x` lengthened to `size` along `axis` by repeating it, so the padding is valid input too."""
    return x.take(np.arange(size), axis, mode="wrap")


def on_padded(f: Callable[..., Any], *lists: np.ndarray) -> np.ndarray:
    """An elementwise `f` of 1-D arrays, padded so that other lengths reuse its compiled code."""
    length = len(lists[0])
    size = bucket(length, 4, 512) if length else 0
    return np.asarray(f(*(padded(x, size) for x in lists)))[:length]


def arrange(
    keys: Float[np.ndarray, "items n"],
    widths: tuple[int, ...],
    *,
    ratio: float | None = None,
    least: int = 1,
    row_cost: float = 16.0,
) -> Rows:
    """Put items with equal keys in the same rows.

    The width is the cheapest of `widths`, a row costing as much as `row_cost` cells on top of its
    own. With `ratio`, the number of rows is padded to a `bucket`.
    """
    # Every plain call to a pricer comes here, so this uses array methods, which are quicker
    # than the NumPy functions of the same names.
    order = np.lexsort(keys.T)
    ordered, index = keys[order], np.arange(len(keys))
    changes = np.ones(len(keys) + 1, bool)
    (ordered[1:] != ordered[:-1]).any(1, out=changes[1:-1])
    (bounds,) = changes.nonzero()
    sizes = bounds[1:] - bounds[:-1]

    def row_count(width: int) -> int:
        needed = int(((sizes + (width - 1)) // width).sum())
        return needed if ratio is None else bucket(needed, ratio, least)

    count, width = min(((row_count(w), w) for w in widths), key=lambda x: x[0] * (x[1] + row_cost))
    spans = sizes + -sizes % width
    cells = index + (spans.cumsum() - spans - bounds[:-1]).repeat(sizes)
    position, cell = np.zeros(count * width, int), np.empty(len(keys), int)
    position[cells], cell[order] = index, cells
    return Rows(order[np.maximum.accumulate(position)].reshape(-1, width), cell)
