"""What a fit finds out about its quotes: which look like errors, and where it is far from them."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ..targets.combined import Targets, Valuation
from .misses import Unfitted, called, of_unfitted, span

_MOST_NAMED, _MOST_LINES = 3, 100  # Outliers that a warning describes, and that it only lists


class Outlier(NamedTuple):
    """A quote that looks like an error. `index` counts within its market."""

    market: str
    index: int  # pyright: ignore[reportIncompatibleMethodOverride]
    line: int | None
    strike: float
    maturity: float
    quoted: float
    fitted: float

    def vol_text(self, vol: float) -> str:
        return f"{1e4 * vol:.1f} bp" if self.market == "swaptions" else f"{vol:.1%}"

    def __str__(self) -> str:
        place = f"index {self.index}" if self.line is None else f"line {self.line}"
        return (
            f"{place} (strike {self.strike:.6g}, {span(self.maturity)}, vol "
            f"{self.vol_text(self.quoted)} against the model's {self.vol_text(self.fitted)})"
        )


class Findings(NamedTuple):
    """What a fit found out about its quotes.

    Attributes:
        outliers: For each quote of any market that looks like an error: its `market`, `index`,
            `line`, `strike` and `maturity`, and its `quoted` and `fitted` vols.
        set_aside: For each `group` of the quotes that the reader set aside: its `market`, the count
            of `quotes`, the model's `rmse` and `mean` error there, and whether that `is_large`.
        warnings: Those of the fit's warnings that are about the quotes, and where it misses them.
    """

    outliers: tuple[Outlier, ...] = ()
    set_aside: tuple[Unfitted, ...] = ()
    warnings: tuple[str, ...] = ()


def findings(sound: Targets, resisted: Sequence[int], exact: Valuation) -> Findings:
    """Those for targets without their outliers, of which the fit gave the `resisted` no weight."""
    valued = list(zip(sound.every, exact.fitted, strict=True))
    markets = [market for target, fitted in valued for market in target.markets(fitted)]
    set_aside, counted = sound.main.unfitted(exact.model), sorted({*sound.left_out} - {*resisted})
    warnings = (
        *_of_outliers(_listed(markets, resisted), resisted=True),
        *_of_outliers(_listed(markets, counted), resisted=False),
        *(text for target, fitted in valued for text in target.failures(fitted)),
        *of_unfitted(set_aside),
    )
    return Findings(tuple(_listed(markets, sound.left_out)), tuple(set_aside), warnings)


def _listed(markets: Iterable[Any], outliers: Sequence[int]) -> list[Outlier]:
    """The quotes at these indices, which count through all the markets."""
    found, first = [], 0
    for market in markets:
        quotes = market.source
        lines = getattr(quotes, "line", None)
        for i in (i - first for i in outliers if 0 <= i - first < len(market.quoted)):
            line = None if lines is None else int(lines[i])
            values = quotes.strike, market.maturity, market.quoted, market.fitted
            found.append(Outlier(market.name, i, line, *(float(x[i]) for x in values)))
        first += len(market.quoted)
    return found


def _of_outliers(outliers: list[Outlier], resisted: bool) -> list[str]:
    """A warning for each market that has outliers. It gives the lines of them all."""
    found = []
    for market, group in itertools.groupby(outliers, lambda outlier: outlier.market):
        own = list(group)
        named, rest = ", ".join(map(str, own[:_MOST_NAMED])), own[_MOST_NAMED:]
        if rest:
            places = [str(x.index if x.line is None else x.line) for x in rest[:_MOST_LINES]]
            named += f", and {'indices' if rest[0].line is None else 'lines'} {', '.join(places)}"
            named += f" and {len(rest) - _MOST_LINES} more" * (len(rest) > _MOST_LINES)
        verb, them = (
            ("looks like an error", "it") if len(own) == 1 else ("look like errors", "them")
        )
        outcome = f"The fit gives {them} no weight, unless robust=False (--no-robust)."
        if not resisted:
            outcome = f"The fit counts {them}; robust=True (--robust) would not."
        found.append(f"{len(own)} of {called(market)} {verb}: {named}. {outcome}")
    return found
