"""Swaption vols that look like errors, because those of neighbouring swaptions disagree.

Neighbours come from other expiries and tenors, so a whole smile that was copied to the wrong place
is found too. Once there is a model, what is compared is each quote's ratio to the model's vol.
"""

import numpy as np

from ..._market.swaption_quotes import SwaptionQuotes

# In the log of the vol, an error lies this far beyond its neighbours, and `_NOISES` times as far as
# is usual. Without a model it must lie further.
_LEAST, _LEAST_WITHOUT_MODEL, _NOISES = 0.1, 0.5, 9.0
_NEIGHBOURS = 6


def find(quotes: SwaptionQuotes, counted: np.ndarray, fitted: np.ndarray | None) -> np.ndarray:
    """Which of the `counted` quotes look like errors, given a model's vols if there are any."""
    from scipy.spatial import KDTree

    found = np.zeros(len(quotes), bool)
    index = np.flatnonzero(counted if fitted is None else counted & (fitted > 0))
    level = np.log(quotes.normal_vol[index] / (1 if fitted is None else fitted[index]))
    times = np.log([quotes.expiry[index], quotes.tenor[index]]).T
    _, smile, sizes = np.unique(times, axis=0, return_inverse=True, return_counts=True)
    if len(sizes) <= _NEIGHBOURS:
        return found
    # 25 bp of strike count as much as a factor of e in time, so neighbours share their offset.
    places = np.column_stack([times, quotes.offset[index] / 0.0025])
    near = np.asarray(KDTree(places).query(places, _NEIGHBOURS + sizes.max())[1])
    others = np.argsort(smile[near] == smile[:, None], axis=1, kind="stable")[:, :_NEIGHBOURS]
    around = np.sort(level[np.take_along_axis(near, others, 1)], axis=1)
    # The highest and the lowest neighbour are passed over, since either may be an error too.
    beyond = level - np.clip(level, around[:, 1], around[:, -2])
    noise = np.median(abs(level - np.median(around, axis=1)))
    if fitted is None:
        found[index] = abs(beyond) > max(_LEAST_WITHOUT_MODEL, _NOISES * noise)
    else:
        least = max(_LEAST, _NOISES * noise)
        found[index] = (abs(beyond) > least) & (np.sign(beyond) * level > least)
    return found
