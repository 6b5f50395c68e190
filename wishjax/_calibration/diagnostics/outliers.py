"""Quotes that look like errors, because they lie far off the line of their neighbours.

A quote is compared with the nearest strikes of its own expiry, in the logarithm of the vol. So an
expiry that is high or low as a whole, as over earnings, is no error. Once there is a model, what is
compared is each quote's ratio to the model's vol, which takes out the smile's own curvature.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ..._market.quotes import Quotes

# An error lies this far off, in the log of the vol, and `_NOISES` times as far as is usual. Without
# a model it must lie further.
_LEAST, _LEAST_WITHOUT_MODEL, _NOISES = 0.15, 0.22, 9.0
# A quote this near the line of its neighbours' own vols is no error, whatever a model says.
_IN_LINE = 0.07
_STEP = 0.1  # An error makes a larger step than this from one strike to the next.
_STRIKE_GAP = 1.0  # In the log of the strike
_NEIGHBOURS = 8
_THIN = 4  # An expiry with fewer quotes is compared with the expiries before and after it.
_LEAST_IF_THIN = 0.22  # With a model
# A wing's last quote, or a lone quote, may be sound however steep. This far off, it is not.
_GROSS = np.log(2.5)


class _Wings(NamedTuple):
    """What tells a steep wing of one smile from an error at its first or last strike."""

    root: float  # Of the maturity
    beside: np.ndarray  # How far each end of the neighbouring expiries stands above its line
    followed: np.ndarray  # The range of k within which the model is known to follow the wings


def by_expiry(quotes: Quotes, counted: np.ndarray) -> list[np.ndarray]:
    """The indices of the `counted` quotes, by rising expiry and strike."""
    order = np.lexsort((quotes.strike / quotes.forward, quotes.maturity))
    order = order[counted[order]]
    ends = np.flatnonzero(np.diff(quotes.maturity[order])) + 1
    return np.split(order, ends) if order.size else []


def find(quotes: Quotes, counted: np.ndarray, fitted: np.ndarray | None = None) -> np.ndarray:
    """Which of the `counted` quotes look like errors, given a model's vols if there are any."""
    k, raw = np.log(quotes.strike / quotes.forward), np.log(quotes.implied_vol)
    found = _strays(k, raw, counted)
    smiles = by_expiry(quotes, counted & ~found)
    ratio, modelled = raw.copy(), np.zeros(len(quotes), bool)
    for own in smiles:
        if fitted is not None and (fitted[own] > 0).all():
            ratio[own], modelled[own] = raw[own] - np.log(fitted[own]), True
    least = np.where(modelled, _LEAST, _LEAST_WITHOUT_MODEL)
    if quotes.bid_vol is not None and quotes.ask_vol is not None:
        half_spread = (quotes.ask_vol - quotes.bid_vol) / (quotes.ask_vol + quotes.bid_vol + 1e-300)
        least = np.fmax(least, half_spread)

    full = [own for own in smiles if len(own) >= _THIN]
    if any(_has_step(ratio[own]) for own in full):
        offs = [_off_line(k[own], ratio[own])[1] for own in full]
        usual = np.median(np.abs(np.concatenate(offs)))
        for number, (own, off) in enumerate(zip(full, offs, strict=True)):
            if not _has_step(ratio[own]):
                continue
            # In a short smile one error disturbs most of the lines, so its own median is no guide.
            noise = max(usual, np.median(abs(off)) if len(own) > 2 * _NEIGHBOURS else 0.0)
            beside = [offs[i][[0, -1]] for i in (number - 1, number + 1) if 0 <= i < len(offs)]
            followed = np.zeros(2)
            if number and modelled[full[number - 1][0]] and modelled[own[0]]:
                followed = _followed(quotes, k, ratio, full[number - 1], own)
            root = float(quotes.maturity[own[0]]) ** 0.5
            wings = _Wings(root, np.max([np.zeros(2), *beside], axis=0), followed)
            bar = np.maximum(least[own], _NOISES * noise)
            found[own] = _in_smile(k[own], raw[own], ratio[own], bar, wings)

    smiles = [own[~found[own]] for own in smiles]
    for number, own in enumerate(smiles):
        matched = modelled[own[0]] and abs(ratio[own]).max() < _STEP
        if len(own) < _THIN and len(smiles) > 1 and not matched:
            around = [*smiles[max(number - 1, 0) : number], *smiles[number + 1 : number + 2]]
            of_model = ratio[own] if modelled[own[0]] else None
            found[own] = _in_thin_smile(quotes, k, own, around, of_model)
    return found


def _followed(
    quotes: Quotes, k: np.ndarray, ratio: np.ndarray, earlier: np.ndarray, own: np.ndarray
) -> np.ndarray:
    """Wings flatten with maturity. As far out as a model follows one, it should follow the next."""
    ends = earlier[[0, -1]]
    follows = abs(ratio[ends] - np.median(ratio[earlier])) < _STEP
    return 1.25 * follows * k[ends] * np.sqrt(quotes.maturity[own[0]] / quotes.maturity[ends])


def _has_step(y: np.ndarray) -> bool:
    """Most smiles have none, and so need no closer look."""
    return bool(np.abs(np.diff(y)).max() > _STEP)


def _strays(k: np.ndarray, raw: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """A few quotes with strikes far from all others and far higher vols, as of another index."""
    found, order = np.zeros(len(k), bool), np.flatnonzero(counted)
    order = order[np.argsort(k[order])]
    for gap in np.flatnonzero(np.diff(k[order]) > _STRIKE_GAP) + 1:
        few, rest = sorted((order[:gap], order[gap:]), key=len)
        if 4 * len(few) <= len(rest):
            found[few] |= raw[few] > np.median(raw[rest]) + _GROSS
    return found


def _off_line(k: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each y lies beyond what its neighbours allow, and how far from their median.

    Every two of the nearest others give a line, and the middle half of those lines is allowed. So
    noise, a kink or a gap in the strikes widens the range, and one bad neighbour does not move it.
    """
    size = min(len(k), _NEIGHBOURS + 1)
    index = np.arange(len(k))
    window = np.clip(index - size // 2, 0, len(k) - size)[:, None] + np.arange(size)
    others = window[window != index[:, None]].reshape(len(k), -1)
    a, b = (others[:, own] for own in np.array(list(itertools.combinations(range(size - 1), 2))).T)
    slope = np.divide(y[b] - y[a], k[b] - k[a], np.zeros(a.shape), where=k[b] > k[a])
    lines = (y[a] + y[b]) / 2 + slope * (k[:, None] - (k[a] + k[b]) / 2)
    low, middle, high = np.quantile(lines, [0.25, 0.5, 0.75], axis=1)
    # Beyond its last strikes a smile may go on as they do, level off, or grow twice as steep.
    for end in (0, -1):
        near = np.maximum(abs(a[end] - index[end]), abs(b[end] - index[end])) <= 3
        last = y[others[end, end]]
        steep = last + 2 * (lines[end, end] - last)
        low[end], high[end] = min(lines[end, near].min(), last), max(high[end], last, steep)
    return y - np.clip(y, low, high), y - middle


def _in_smile(
    k: np.ndarray, raw: np.ndarray, ratio: np.ndarray, bar: np.ndarray, wings: _Wings
) -> np.ndarray:
    """The errors in one smile. The worst goes first, since it makes its neighbours look bad too."""
    kept = np.arange(len(k))
    while len(kept) >= _THIN and 3 * len(kept) > 2 * len(k):
        off, from_median = _off_line(k[kept], ratio[kept])
        alone, alone_from_median = _off_line(k[kept], raw[kept])
        alone[[0, -1]] = alone_from_median[[0, -1]]  # Steep wings have their own tests, below.
        for end, inner in ((0, 1), (-1, -2)):
            if from_median[end] <= 0:
                continue
            pair = kept[[end, inner]]
            if -off[inner] > max(bar[pair[1]], from_median[end] / 2):  # That one is low instead.
                off[end], excused = 0, True
            elif _is_dearer(k[pair], wings.root * np.exp(raw[pair])):  # No wing is that steep.
                off[end], excused = from_median[end], False
            else:
                excused = not wings.followed[0] < k[pair[0]] < wings.followed[1]
            if off[end] < _GROSS and (excused or wings.beside[end] > off[end] / 2):
                off[end] = 0
        suspect = (abs(off) > bar[kept]) & (np.sign(off) * alone > _IN_LINE)
        if not suspect.any():
            break
        kept = np.delete(kept, np.argmax(abs(off) * suspect))
    return ~np.isin(np.arange(len(k)), kept)


def _is_dearer(k: np.ndarray, total_vol: np.ndarray) -> bool:
    """Whether the first option, further out than the second, is too dear for any smile.

    Without arbitrage, Black's d₁ and d₂ both fall as the strike rises (Fukasawa, 2012).
    """
    d = -k / total_vol + np.array([[0.5], [-0.5]]) * total_vol
    return bool(((d[:, 0] - d[:, 1]) * (k[0] - k[1]) >= 0).any())


def _in_thin_smile(
    quotes: Quotes,
    k: np.ndarray,
    own: np.ndarray,
    around: list[np.ndarray],
    ratio: np.ndarray | None,
) -> np.ndarray:
    """At most one error among a few quotes: it agrees neither with them nor with other expiries."""
    vol, maturity = quotes.implied_vol, quotes.maturity
    levels = np.array([np.interp(k[own], k[each], np.log(vol[each])) for each in around])
    off = np.log(vol[own]) - np.clip(np.log(vol[own]), levels.min(0), levels.max(0))
    worst = np.argmax(abs(off))
    if len(own) == 1:
        # An event lifts a lone quote too, but no event makes total variance fall with maturity.
        gaps = np.log(maturity[own[0]] / maturity[[each[0] for each in around]])
        falls = (np.sign(gaps) * (levels[:, 0] - np.log(vol[own]) - gaps / 2)).max() > _LEAST
        missed = ratio is not None and np.sign(off[0]) * ratio[0] > _LEAST_IF_THIN
        gross = abs(off[0]) > _GROSS and len(around) == 2
        return np.array([(falls and gross) or (missed and falls and abs(off[0]) > _LEAST)])
    y, bar = (off, _GROSS) if ratio is None else (ratio, _LEAST_IF_THIN)
    others = np.delete(y, worst)
    apart = np.sign(off[worst]) * (y[worst] - np.clip(y[worst], others.min(), others.max()))
    return (np.arange(len(own)) == worst) & (apart > bar) & (abs(off[worst]) > _LEAST)
