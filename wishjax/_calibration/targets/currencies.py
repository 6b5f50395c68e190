"""Options on the exchange rates among several currencies.

One currency is the numeraire, and the model's assets are the other currencies' prices in it.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..._market.quotes import Quotes
from ..._models.exchange_rate import exchange_rate
from ..diagnostics import contradictions
from .options import OptionTarget


def parsed(name: Any) -> tuple[str, str]:
    """The base and the quote currency of a name such as EURUSD or eur/usd."""
    pattern = r"([A-Z]{3})[-/_. ]?([A-Z]{3})"
    match = re.fullmatch(pattern, name.strip().upper()) if isinstance(name, str) else None
    if match is None or match[1] == match[2]:
        raise ValueError(
            "a currency pair's name must be two different three-letter codes, such as 'EURUSD' or "
            f"'EUR/USD', got {name!r:.40}"
        )
    return match[1], match[2]


def checked_pairs(pairs: Mapping[Any, Any]) -> dict[str, Quotes]:
    """A user's mapping, if its pairs are well named and link all their currencies."""
    if not pairs:
        raise ValueError("the mapping of currency pairs to quotes must not be empty")
    names: dict[tuple[str, str], str] = {}
    for name, quotes in pairs.items():
        if parsed(name) in names:
            raise ValueError(f"{names[parsed(name)]!r} and {name!r} name the same currency pair")
        if not isinstance(quotes, Quotes):
            raise ValueError(f"the quotes of {name} must be Quotes, got {type(quotes).__name__}")
        names[parsed(name)] = name
    reached = set(next(iter(names)))
    for _ in names:
        reached |= {currency for pair in names if reached & set(pair) for currency in pair}
    if apart := [name for pair, name in names.items() if not reached & set(pair)]:
        raise ValueError(
            f"the currency pairs must connect, but nothing links {', '.join(apart)} to "
            f"{', '.join(sorted(reached))}: add a pair between the two groups, or fit them apart"
        )
    return dict(pairs)


def _currencies(names: Iterable[str]) -> tuple[str, ...]:
    """The numeraire, by preference the dollar or the euro, then the others.

    The order depends on the currencies alone, so a model fitted to other pairs of them is a start.
    """
    every = sorted({currency for name in names for currency in parsed(name)})
    numeraire = next(currency for currency in ("USD", "EUR", *every) if currency in every)
    return numeraire, *(currency for currency in every if currency != numeraire)


class CurrencyTarget(OptionTarget):
    @property
    def surfaces(self) -> dict[str, Quotes]:
        return self.data

    @property
    def currencies(self) -> tuple[str, ...]:
        return _currencies(self.data)

    @property
    def asset_count(self) -> int:
        return len(self.currencies) - 1

    def _vectors(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The base and the quote currency among the assets. The numeraire is zero."""
        currencies = self.currencies
        if unknown := [currency for currency in parsed(name) if currency not in currencies]:
            raise ValueError(
                f"the pair must be of two of {', '.join(sorted(currencies))}, got {unknown[0]}"
            )
        base, quote = (np.eye(len(currencies))[currencies.index(c), 1:] for c in parsed(name))
        return base, quote

    def line(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        base, quote = self._vectors(list(self.data)[number])
        return quote, base - quote

    def label(self, number: int) -> dict[str, Any]:
        return {"pair": list(self.data)[number]}

    def pair(self, model: Any, name: str) -> Any:
        return exchange_rate(model, *self._vectors(name))

    def underlying(self, model: Any, number: int) -> tuple[Any, None]:
        return self.pair(model, list(self.data)[number]), None

    def by_asset(self, variances: list[Any]) -> np.ndarray:
        """Each currency's variance in the numeraire, or the pairs' median if that is not quoted."""
        numeraire, *others = self.currencies
        quoted = {frozenset(parsed(name)): v for name, v in zip(self.data, variances, strict=True)}
        return np.array(
            [quoted.get(frozenset((c, numeraire)), np.median(variances)) for c in others]
        )

    def failures(self, fitted: np.ndarray) -> list[str]:
        counted = zip(self.data.items(), self._split(self.weight > 0), strict=True)
        pairs = {frozenset(parsed(name)): (name, quotes, own) for (name, quotes), own in counted}
        return contradictions.triangles(pairs) + super().failures(fitted)

    def doubts(self, fitted: np.ndarray) -> list[str]:
        weights = self._split(self.weight)
        quoted = {frozenset(parsed(n)) for n, w in zip(self.data, weights, strict=True) if w.any()}
        ordered = sorted(self.currencies)
        crosses = [(a, b) for a in ordered for b in ordered if a < b]
        found = super().doubts(fitted)
        if missing := [a + b for a, b in crosses if frozenset((a, b)) not in quoted]:
            found.append(
                f"nothing pins the correlation behind {', '.join(missing)}, so the model's vols "
                "there are a guess. Add quotes of the pair: its at-the-money vols are enough."
            )
        return found
