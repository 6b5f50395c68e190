"""Fitting the quotes that the reader set aside too, with far strikes counting less."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._market.quotes import Quotes, joined
from ..diagnostics.misses import deviations

# Beyond this many standard deviations a quote has this weight. That is enough to hold the tails,
# and costs the other quotes little.
_FAR, _FAR_WEIGHT = 2.0, 0.05


def joined_data(data: Any) -> Any:
    """The first argument of `calibrate`, with each market's `set_aside` after its other quotes."""
    if isinstance(data, Mapping):
        return {name: joined_data(quotes) for name, quotes in data.items()}
    if isinstance(data, tuple):
        return tuple(map(joined_data, data))
    if not isinstance(data, Quotes):
        raise ValueError("whole_chain (--whole-chain) applies to the quotes of options on assets")
    if data.set_aside is None:
        return data
    note = (
        f"{len(data.set_aside)} quotes dropped as too short or far from the money are fitted too."
    )
    return dataclasses.replace(joined(data, data.set_aside), notes=(*data.notes, note))


def extended(weight: np.ndarray, markets: Mapping[str, Quotes]) -> np.ndarray:
    """The weights of the markets' quotes, each followed by their mean for those set aside."""
    own = np.split(weight, np.cumsum([len(quotes) for quotes in markets.values()])[:-1])
    more = (len(quotes.set_aside or ()) for quotes in markets.values())
    return np.concatenate([np.pad(x, (0, n), "mean") for x, n in zip(own, more, strict=True)])


def factors(markets: Mapping[str, Quotes]) -> np.ndarray:
    """What multiplies the weight of each quote."""
    distance = np.concatenate([abs(deviations(quotes)) for quotes in markets.values()])
    return np.where(distance > _FAR, _FAR_WEIGHT, 1.0)
