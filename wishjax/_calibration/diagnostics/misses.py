"""Where a fit is far from its quotes: over whole smiles, and at quotes set aside."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from ..._market.quotes import Quotes
from .outliers import by_expiry, find

# A fit is poor if its error is `_TIMES` what the quotes' spreads or roughness explain, and this
# share of their vols: over a whole market, or at one expiry.
_TIMES, _OF_MARKET, _OF_EXPIRY = 3.0, 0.03, 0.06
_OF_SET_ASIDE = 0.1  # The same share for quotes that were not fitted, beyond their spreads
_MOST_NAMED = 3


class _Miss(NamedTuple):
    """Weighted means over one expiry."""

    maturity: float
    weight: float
    square: float  # Of the errors
    standard: float  # The square that the quotes' own noise or spreads would give
    vol: float
    worst: int  # The index of a quote


def span(years: float) -> str:
    """A maturity in words."""
    days = 365 * years
    count, unit = (days, "day") if years < 1 else (years, "year")
    text = f"{count:.{3 if days >= 99.5 else 2}g}"
    return f"{text} {unit}{'' if text == '1' else 's'}"


def called(market: str) -> str:
    """The quotes of one of `Fit.markets`, in a sentence."""
    return {"options": "the quotes", "vix": "the VIX options", "swaptions": "the swaptions"}.get(
        market, f"the quotes of {market}"
    )


def deviations(quotes: Quotes) -> np.ndarray:
    """How far each strike is from the forward, in standard deviations at its own vol."""
    return np.log(quotes.strike / quotes.forward) / (quotes.implied_vol * np.sqrt(quotes.maturity))


def half_spreads(quotes: Quotes) -> np.ndarray:
    """In vol, and zero where there is none."""
    if quotes.bid_vol is None or quotes.ask_vol is None:
        return np.zeros(len(quotes))
    return np.nan_to_num(quotes.ask_vol - quotes.bid_vol) / 2


def noise(k: np.ndarray, vol: np.ndarray, weight: np.ndarray) -> float:
    """The mean square of a smile about a smooth curve through it, or 0 for too few quotes."""
    terms = min(len(k) // 2 + 1, 7)
    if len(k) < 4 or not np.ptp(k):
        return 0.0
    root = np.sqrt(weight / weight.sum())
    basis = np.vander((k - k.mean()) / np.ptp(k), terms) * root[:, None]
    rest = root * vol - basis @ np.linalg.lstsq(basis, root * vol, rcond=None)[0]
    return float(rest @ rest) * len(k) / (len(k) - terms)


def poor_fit(quotes: Quotes, weight: np.ndarray, fitted: np.ndarray, name: str) -> list[str]:
    """A warning that says where, if the fit is poor by the quotes' own standard."""
    errors, spreads = fitted - quotes.implied_vol, half_spreads(quotes) ** 2
    smiles = by_expiry(quotes, (weight > 0) & (fitted > 0))
    sums = np.array(
        [
            [w.sum(), w @ errors[i] ** 2, w @ quotes.implied_vol[i]]
            for i in smiles
            for w in [weight[i]]
        ]
    )
    if not smiles or (np.sqrt(sums[:, 1] * sums[:, 0]) <= _OF_MARKET * sums[:, 2]).all():
        return []
    k, misses = np.log(quotes.strike / quotes.forward), []
    for own, (total, square, vol) in zip(smiles, sums, strict=True):
        rough = noise(k[own], quotes.implied_vol[own], weight[own])
        standard = max(rough, weight[own] @ spreads[own] / total)
        worst = own[np.argmax(weight[own] * errors[own] ** 2)]
        misses.append(
            _Miss(
                float(quotes.maturity[worst]), total, square / total, standard, vol / total, worst
            )
        )
    overall = _Miss(*np.average(misses, axis=0, weights=sums[:, 0]))
    # One or two quotes do not show how noisy they are.
    judged = (miss for miss, own in zip(misses, smiles, strict=True) if len(own) > 2)
    poor = [miss for miss in judged if _is_poor(miss, _OF_EXPIRY)]
    if everywhere := _is_poor(overall, _OF_MARKET):
        poor = poor or misses
    if not poor:
        return []
    places = [
        f"{span(miss.maturity)} (RMSE {100 * miss.square**0.5:.2g}, and "
        f"{100 * errors[miss.worst]:+.2g} at {np.exp(k[miss.worst]):.0%} of the forward)"
        for miss in sorted(poor, key=lambda miss: -miss.square)[:_MOST_NAMED]
    ]
    extent = "" if everywhere else f" at {len(poor)} of {len(misses)} expiries"
    excuse = f", where spreads and roughness explain {100 * overall.standard**0.5:.2g}"
    return [
        f"the fit to {name} is poor{extent}: its RMSE is {100 * overall.square**0.5:.2g} vol points"
        f"{excuse if overall.standard > 1e-10 else ''}. It is worst at {', '.join(places)}."
    ]


def _is_poor(miss: _Miss, share: float) -> bool:
    return miss.square > max(_TIMES**2 * miss.standard, (share * miss.vol) ** 2)


class Unfitted(NamedTuple):
    """The model's error, as a decimal vol, on one group of the quotes that the reader set aside."""

    market: str
    group: str
    quotes: int
    rmse: float
    mean: float  # Model less market
    is_large: bool

    def __str__(self) -> str:
        return f"{100 * self.rmse:.2g} vol points on {self.quotes} {self.group}"


def unfitted(market: str, quotes: Quotes, fitted: np.ndarray) -> list[Unfitted]:
    """The errors on `quotes.set_aside`, whose model vols are `fitted`, less any outliers."""
    aside: Any = quotes.set_aside
    sound = ~find(aside, np.ones(len(aside), bool))
    # Where the model's price is too small to give a vol, that vol is as good as zero.
    errors, short = (
        np.nan_to_num(fitted) - aside.implied_vol,
        aside.maturity < quotes.maturity.min(),
    )
    beyond = np.maximum(abs(errors) - half_spreads(aside), 0) / aside.implied_vol
    groups = {
        "quotes of shorter expiries": short,
        "far puts": ~short & (aside.strike < aside.forward),
        "far calls": ~short & (aside.strike >= aside.forward),
    }
    return [
        Unfitted(
            market,
            group,
            int(own.sum()),
            float(np.sqrt(np.mean(errors[own] ** 2))),
            float(errors[own].mean()),
            bool(np.mean(beyond[own] ** 2) > _OF_SET_ASIDE**2),
        )
        for group, mask in groups.items()
        if (own := mask & sound).any()
    ]


def of_unfitted(groups: list[Unfitted]) -> list[str]:
    """A warning for each market in which the model is far off quotes that were set aside."""
    large = [group for group in groups if group.is_large]
    return [
        f"the reader's filters set aside some of {called(market)}, and the model misses them: by "
        f"{', and by '.join(map(str, own))}. Do not price there, or fit them too with "
        "whole_chain=True (--whole-chain)."
        for market, own in itertools.groupby(large, lambda group: group.market)
    ]
