"""Amounts of listed options that offset a vega.

Least squares on the vegas would guard against each vol moving alone, and leave half of a smooth
move of the surface. So the hedge minimises the variance of the change in value when the vols move
together, with a Gaussian correlation in the strike and in the logarithm of the maturity.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from .._market.quotes import Quotes

# The correlation's width, in standard deviations of the strike and in log maturity. Wider ones
# offset smooth moves a little better, with far larger positions.
_WIDTH = 1.0
_NOISE = 0.01  # The variance of each vol's own move, over that of the smooth one


def deviations(quotes: Quotes) -> Float[np.ndarray, " quotes"]:
    """Each strike's distance from the forward, in standard deviations at its own vol."""
    return np.log(quotes.strike / quotes.forward) / (quotes.implied_vol * np.sqrt(quotes.maturity))


def amounts(
    surfaces: Sequence[Quotes], vega: Float[np.ndarray, "*batch quotes"], index: Any
) -> Float[np.ndarray, "*batch chosen"]:
    """`vega` and `index` run through the surfaces in turn, which move independently."""
    chosen = _positions(index, vega.shape[-1])
    place = np.vstack([np.column_stack([deviations(q), np.log(q.maturity)]) for q in surfaces])
    owner = np.repeat(np.arange(len(surfaces)), [len(quotes) for quotes in surfaces])
    distance = ((place[chosen, None] - place) ** 2).sum(-1) / _WIDTH**2
    covariance = np.exp(-distance / 2) * (owner[chosen, None] == owner)
    covariance[np.arange(len(chosen)), chosen] += _NOISE
    wanted = -np.linalg.solve(covariance[:, chosen], covariance @ vega[..., None])[..., 0]
    return wanted / np.concatenate([_black_vega(quotes) for quotes in surfaces])[chosen]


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
