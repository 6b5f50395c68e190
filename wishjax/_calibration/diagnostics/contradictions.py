"""Quotes that no process can fit, because they allow arbitrage among themselves."""

import itertools
from collections.abc import Mapping

import numpy as np

from ..._market.quotes import Quotes
from .misses import half_spreads, noise, span
from .outliers import by_expiry

_SLACK = 0.02  # A share of the vol. A smaller contradiction is no obstacle to a good fit.


def calendar(quotes: Quotes, counted: np.ndarray, name: str) -> list[str]:
    """A warning if total variance falls from one expiry to the next, over much of the smile."""
    k, vol, spread = (
        np.log(quotes.strike / quotes.forward),
        quotes.implied_vol,
        half_spreads(quotes),
    )
    found = []
    for early, late in itertools.pairwise(by_expiry(quotes, counted)):
        shared = early[(k[late[0]] - 1e-3 <= k[early]) & (k[early] <= k[late[-1]] + 1e-3)]
        if not shared.size:
            continue
        first, second = quotes.maturity[[early[0], late[0]]]
        # The least later vol that the earlier bids allow, against the later asks
        least = (vol - spread)[shared] * np.sqrt(first / second)
        lack = least - np.interp(k[shared], k[late], (vol + spread)[late])
        if lack.max() <= _SLACK * least.mean():
            continue
        rough = sum(noise(k[own], vol[own], np.ones(len(own))) for own in (early, late)) ** 0.5
        if (size := np.quantile(lack, 0.75)) > max(_SLACK * least.mean(), 2 * rough):
            found.append((size, f"from {span(first)} to {span(second)}"))
    if not found:
        return []
    size, places = max(found)[0], [place for _, place in sorted(found, reverse=True)[:3]]
    return [
        f"{name} allow calendar arbitrage, which no model can fit: total variance falls "
        f"{' and '.join(places)}, by up to {100 * size:.2g} points of the later vol. Check those "
        "expiries' dates and vols."
    ]


def triangles(pairs: Mapping[frozenset[str], tuple[str, Quotes, np.ndarray]]) -> list[str]:
    """A warning for each three pairs of which one's vol exceeds the sum of the other two.

    `pairs` maps two currencies to their pair's name, its quotes, and which of those count.
    """
    terms = {key: _at_the_money(quotes, counted) for key, (_, quotes, counted) in pairs.items()}
    found = []
    for three in itertools.combinations(sorted(frozenset().union(*pairs)), 3):
        sides = [frozenset(two) for two in itertools.combinations(three, 2)]
        if not all(side in terms and terms[side].size for side in sides):
            continue
        own = [terms[side] for side in sides]
        t = np.unique(np.concatenate([times for times, _ in own]))
        t = t[(t >= 0.95 * max(x[0, 0] for x in own)) & (t <= 1.05 * min(x[0, -1] for x in own))]
        vols = np.array([np.interp(t, *each) for each in own])
        excess = 2 - vols.sum(0) / vols.max(0)
        if (broken := excess > _SLACK).any():
            worst = np.argmax(excess)
            small, middle, large = (
                f"{pairs[sides[i]][0]}'s {vols[i, worst]:.1%}" for i in np.argsort(vols[:, worst])
            )
            found.append(
                f"the triangle cannot close at {broken.sum()} of {len(t)} expiries, whatever the "
                f"correlation: at {span(t[worst])}, {large} at the money is more than {middle} and "
                f"{small} together. Check the vols' units, and that they are of one day."
            )
    return found


def _at_the_money(quotes: Quotes, counted: np.ndarray) -> np.ndarray:
    """A row of expiries, and one of their vols at the forward."""
    k, vol = np.log(quotes.strike / quotes.forward), quotes.implied_vol
    smiles = by_expiry(quotes, counted)
    return np.array([(quotes.maturity[i[0]], np.interp(0, k[i], vol[i])) for i in smiles]).T
