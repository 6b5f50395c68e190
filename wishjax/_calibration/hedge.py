"""Amounts of listed options that offset a vega.

Least squares on the vegas would guard against each vol moving alone, and leave half of a smooth
move of the surface. So the hedge minimises the variance of the change in value when the vols move
together: in local bumps, with a Gaussian correlation in strike and maturity, and in shifts, tilts
and bends of the whole surface.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from .._market.quotes import Quotes
from .diagnostics.misses import deviations

# The correlation's width, in standard deviations of the strike and in log maturity. Wider ones
# give far larger positions.
_WIDTH = 1.0
_NOISE = 0.01  # The variance of each vol's own move, over that of the local bumps
_WHOLE = 3.0  # The same for each shift, tilt and bend


def amounts(
    surfaces: Sequence[Quotes], vega: Float[np.ndarray, "*batch quotes"], index: Any
) -> Float[np.ndarray, "*batch chosen"]:
    """`vega` and `index` run through the surfaces in turn, which move independently."""
    chosen = _positions(index, vega.shape[-1])
    covariance = np.zeros((len(chosen), vega.shape[-1]))
    for quotes, end in zip(surfaces, np.cumsum([len(each) for each in surfaces]), strict=True):
        start = end - len(quotes)
        own = (start <= chosen) & (chosen < end)
        covariance[own, start:end] = _covariance(quotes, chosen[own] - start)
    covariance[np.arange(len(chosen)), chosen] += _NOISE
    wanted = -np.linalg.solve(covariance[:, chosen], covariance @ vega[..., None])[..., 0]
    return wanted / np.concatenate([_black_vega(quotes) for quotes in surfaces])[chosen]


def _covariance(quotes: Quotes, chosen: np.ndarray) -> Float[np.ndarray, "chosen quotes"]:
    """That of the smooth moves, between the chosen vols and all."""
    z, term = deviations(quotes), np.log(quotes.maturity)
    distance = ((z[chosen, None] - z) ** 2 + (term[chosen, None] - term) ** 2) / _WIDTH**2
    tilts = np.array([z, np.log(quotes.strike / quotes.forward), term])
    shapes = np.vstack([tilts, tilts**2])
    shapes = (shapes - shapes.mean(1, keepdims=True)) / (shapes.std(1, keepdims=True) + 1e-9)
    return np.exp(-distance / 2) + _WHOLE * (1 + shapes[:, chosen].T @ shapes)


def _black_vega(quotes: Quotes) -> Float[np.ndarray, " quotes"]:
    """A listed option moves with its own quote alone, whatever the model makes of it."""
    root = np.sqrt(quotes.maturity)
    d = quotes.implied_vol * root / 2 - deviations(quotes)
    return quotes.discount * quotes.forward * root * np.exp(-d * d / 2) / np.sqrt(2 * np.pi)


def _positions(index: Any, count: int) -> np.ndarray:
    try:
        chosen = np.arange(count)[index if isinstance(index, slice) else np.atleast_1d(index)]
    except (IndexError, ValueError):
        chosen = np.zeros(0, int)
    if chosen.ndim != 1 or not chosen.size:
        raise ValueError(
            f"index must list some positions among the {count} quotes, or be a mask of that "
            f"length, got {index!r:.80}"
        )
    distinct, times = np.unique(chosen, return_counts=True)
    if times.max() > 1:
        raise ValueError(f"index must not repeat a quote, got {distinct[times.argmax()]} twice")
    return chosen
