"""A fit's numbers, checked and arranged for drawing."""

import datetime
from typing import Any, NamedTuple

import numpy as np

from .._calibration import part_clocks
from .._calibration.diagnostics import summary
from .._calibration.fit import Fit
from .._calibration.targets.base import Market
from .._numerics import checks


class FittedSmile(NamedTuple):
    """The quotes of one expiry, by rising strike. Vols are decimals."""

    maturity: float
    strike: np.ndarray
    moneyness: np.ndarray  # Strike over forward
    market: np.ndarray
    bid: np.ndarray
    ask: np.ndarray
    model: np.ndarray
    outlier: np.ndarray  # Whether each quote looks like an error
    baseline: np.ndarray | None


class MarketSmiles(NamedTuple):
    """The smiles of one market."""

    name: str  # Its key in `Fit.markets`
    label: str  # As printed. Empty if the fit has no other market of options
    smiles: list[FittedSmile]


class ClockIntervals(NamedTuple):
    """A clock's rate on each interval between two of its knots."""

    name: str  # Of the part that it drives. Empty for the whole model
    edges: np.ndarray  # In years, from 0
    rates: np.ndarray
    date: datetime.date | None  # Of the quotes

    def day(self, years: float) -> datetime.date | None:
        """The calendar day on which that time falls."""
        return self.date and self.date + datetime.timedelta(round(365 * years))


def sources(fit: Fit) -> tuple[Any, ...]:
    """What was read for each market, such as its quotes or its yield curve."""
    return tuple(market.source for market in fit.markets.values() if market.source is not None)


def check(fit: Fit, baseline: Fit | None = None) -> None:
    checks.instance("fit", fit, Fit)
    if baseline is None:
        return
    checks.instance("baseline", baseline, Fit)
    names, others = ({m.name for m in summary.main_markets(each)} for each in (fit, baseline))
    shared = fit.markets.keys() & baseline.markets.keys() - {"correlation"}
    if names != others or not all(_same(fit.markets[n], baseline.markets[n]) for n in shared):
        raise ValueError("baseline must be a fit to the same quotes, got a fit to others")


def _same(one: Market, other: Market) -> bool:
    arrays = ((m.maturity, m.quoted, getattr(m.source, "strike", ())) for m in (one, other))
    return all(map(np.array_equal, *arrays))


def beaten(fit: Fit, baseline: Fit | None) -> list[str]:
    """A warning with the likely cause, if the baseline fits more closely."""
    if baseline is None:
        return []
    ours, theirs = (summary.rmse_without(each, fit.outliers) for each in (fit, baseline))
    if theirs >= 0.99 * ours:
        return []
    text = "The baseline fits more closely than this model. "
    alpha = min(float(part.process.alpha) for part, _ in baseline.model.components())
    if fit.gindikin_binds and alpha < fit.model.largest_d - 1 and not fit.choice:
        remedy = "gindikin=False (--no-gindikin)"
        if summary.is_plain(fit):
            remedy += ", or try auto=True (--auto)"
        text += f"Its alpha of {alpha:.2g} is below this model's Gindikin bound: lift that with "
        return [f"{text}{remedy}."]
    return [f"{text}Try more starts (--starts), or fewer frozen parameters."]


def surfaces(
    fit: Fit, baseline: Fit | None = None, market: str | None = None
) -> list[MarketSmiles]:
    """Each market of options, or the one of that name."""
    check(fit, baseline)
    markets = {name: own for name, own in fit.markets.items() if own.quotes is not None}
    if not markets:
        got = "swaptions" if "swaptions" in fit.markets else "a curve: see plots.yield_curve"
        raise ValueError(f"fit must be to option quotes, got one to {got}")
    if market is not None and market not in markets:
        raise ValueError(f"market must be one of {', '.join(markets)}, got {market!r}")
    rivals, outliers = {} if baseline is None else baseline.markets, fit.findings.outliers
    return [
        MarketSmiles(
            name,
            summary.market_label(name) * (len(markets) > 1),
            _smiles(own, rivals.get(name), [x.index for x in outliers if x.market == name]),
        )
        for name, own in markets.items()
        if market in (None, name)
    ]


def _smiles(market: Market, baseline: Market | None, outliers: list[int]) -> list[FittedSmile]:
    quotes, moneyness = market.quotes, market.quotes.strike / market.quotes.forward
    bid, ask = (
        np.full(len(quotes), np.nan) if side is None else side
        for side in (quotes.bid_vol, quotes.ask_vol)
    )
    order = np.lexsort((moneyness, quotes.maturity))
    marked = np.isin(np.arange(len(quotes)), outliers)
    columns = quotes.strike, moneyness, market.quoted, bid, ask, market.fitted, marked
    return [
        FittedSmile(
            float(quotes.maturity[rows[0]]),
            *(column[rows] for column in columns),
            baseline=None if baseline is None else baseline.fitted[rows],
        )
        for rows in np.split(order, np.flatnonzero(np.diff(quotes.maturity[order])) + 1)
    ]


def clock_intervals(fit: Fit) -> list[ClockIntervals]:
    """The clock that the whole model runs on, or that of each part, or none."""
    outermost = [clock.maps[0] if clock.maps else None for _, clock in fit.model.components()]
    if part_clocks.has_part_clocks(fit.model):
        names = [f"Part {i}: {part.model.title()}" for i, part in enumerate(fit.model.parts)]
    elif outermost[0] is not None and all(knots is outermost[0] for knots in outermost):
        names = [""]
    else:
        return []
    date, found = next((source.date for source in sources(fit) if source.date), None), []
    for name, knots in zip(names, outermost, strict=False):
        times, readings = (np.append(0, x) for x in knots or ())
        found.append(ClockIntervals(name, times, np.diff(readings) / np.diff(times), date))
    return found


def spread_out(items: list[Any], most: int) -> list[Any]:
    """All the items, or `most` of them at even steps from the first to the last."""
    return [items[round(i)] for i in np.linspace(0, len(items) - 1, min(most, len(items)))]
