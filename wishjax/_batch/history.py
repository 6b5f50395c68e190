"""Histories: each day is fitted from the last good fit of the same underlying.

The first day follows `start`, or gets a full search. So does a day whose RMSE exceeds both 0.05 vol
points and 1.5 times the median of the last ten days. That search is kept if it cuts the error by a
fifth, and only then can an automatic structure change.
"""

import collections
import dataclasses
import re
import statistics
import warnings
from collections.abc import Iterable, Iterator, Mapping

from .._calibration.calibrate import fitted
from .._calibration.diagnostics.summary import rmse_without
from .._calibration.family.assembly import DEFAULT_STARTS
from .._calibration.fit import Fit
from .._calibration.targets.combined import Targets
from .._market.quotes import Quotes
from . import fit_table
from .fit_table import FitRow
from .jobs import Recipe, with_warnings
from .sources import LocalSurfaces, Position

PULL = 0.1  # The default, chosen by bench/history.py
# A day gets a full search too if its RMSE is `_MUCH_WORSE` times the median of `_RECENT` days.
_RECENT, _MUCH_WORSE = 10, 1.5
_NEGLIGIBLE = 5e-4  # An RMSE well inside any bid-ask spread, which is not worth a search
# A full search makes the parameters jump, so keep it only if it cuts the RMSE to this share.
_CLEAR_WIN = 0.8

_SYMBOL = re.compile(r".* \((.+)\)")  # As the reader names quotes: "file.csv (SPX)"
_DATE = re.compile(r"(?<!\d)(\d{4}\D?\d\d\D?\d\d|\d\d?\D\d\d?\D\d{4})(?!\d)")

_Day = tuple[str, str]  # A name, and a date as YYYY-MM-DD or nothing


def work(
    local: LocalSurfaces, recipe: Recipe, saved: Mapping[str, FitRow]
) -> Iterator[list[tuple[Position, FitRow]]]:
    """The rows of all the surfaces, in order of date. Those without a date come last."""
    surfaces: dict[Position, Quotes] = {}
    for position, (name, date, read) in local:
        try:
            surfaces[position] = read()
        except Exception as error:
            yield [(position, recipe.failure(name, date, error))]
    days = {position: (q.name, str(q.date or "")) for position, q in surfaces.items()}
    rows = dict(saved)
    underlying = underlyings([*days.values(), *map(_day, rows.values())])
    if len({underlying[day] for day in days.values()}) == len({*days.values()}) > 1 and not rows:
        warnings.warn(
            "With follow=True (--follow), no day follows another: the surfaces' names differ in "
            "more than their digits, so each is taken for another underlying.",
            stacklevel=2,
        )

    last: dict[str, FitRow | None] = {}
    for position in sorted(days, key=lambda position: days[position][1] or "~"):
        quotes, own = surfaces.pop(position), underlying[days[position]]
        if own not in last:
            same = (row for row in saved.values() if underlying[_day(row)] == own)
            last[own] = _latest(same, before=days[position][1])
        try:
            row = _row(quotes, recipe, _lineage(last[own], rows), saved)
            last[own] = rows[row["key"]] = row
        except Exception as error:
            row = recipe.failure(quotes.name, quotes.date, error)
        yield [(position, row)]


def underlyings(days: Iterable[_Day]) -> dict[_Day, str]:
    """Each day's underlying: the symbol that its file gave, or else its name less any digits.

    Where that gives one underlying two names on one date, as with numeric tickers, those names
    lose only their dates.
    """
    found = {
        day: symbol[1] if (symbol := _SYMBOL.fullmatch(day[0])) else re.sub(r"\d", "", day[0])
        for day in days
    }
    counts = collections.Counter((own, date) for (_, date), own in found.items() if date)
    mixed = {own for (own, _), count in counts.items() if count > 1}
    return {day: _DATE.sub("", day[0]) if own in mixed else own for day, own in found.items()}


def _day(row: FitRow) -> _Day:
    return row["name"], fit_table.date_of(row)


def _latest(rows: Iterable[FitRow], before: str) -> FitRow | None:
    """The saved fit that a run's first day follows. Of several for one date, the newest."""
    by_date = {date: row for row in rows if "" < (date := fit_table.date_of(row)) < before}
    return by_date[max(by_date)] if by_date else None


def _lineage(row: FitRow | None, rows: Mapping[str, FitRow]) -> list[FitRow]:
    """A row and those that came before it, the latest first."""
    found = []
    while row is not None and len(found) < _RECENT:
        found.append(row)
        row = rows.get(row.get("previous", ""))
    return found


def _row(
    quotes: Quotes, recipe: Recipe, earlier: list[FitRow], saved: Mapping[str, FitRow]
) -> FitRow:
    previous = [earlier[0][column] for column in ("key", fit_table.MODEL)] if earlier else []
    found, key = recipe.target(quotes, *previous)
    if key in saved:
        return saved[key]
    fit, search = _fit(found, recipe, earlier)
    return (
        recipe.row(key, fit) | {"search": search} | ({"previous": previous[0]} if earlier else {})
    )


def _fit(found: Targets, recipe: Recipe, earlier: list[FitRow]) -> tuple[Fit, str]:
    """A day's fit, and whether it comes from a `"warm"` start or a `"full"` search."""
    choices = recipe.choices

    def attempt(**changes: object) -> Fit:
        return with_warnings(lambda: fitted(found, dataclasses.replace(choices, **changes)))

    def full() -> Fit:
        # The user's start stays, since it gives the structure and the frozen values.
        starts = choices.starts if choices.start is None else choices.starts or DEFAULT_STARTS
        return attempt(pull=0.0, starts=starts)

    if not earlier:
        return (full(), "full") if choices.start is None else (attempt(), "warm")
    try:
        warm = attempt(start=fit_table.model(earlier[0]), starts=0)
    except ValueError:
        return full(), "full"
    usual = statistics.median(row["rmse"] for row in earlier)
    if rmse_without(warm, warm.outliers) <= max(_MUCH_WORSE * usual, _NEGLIGIBLE):
        return warm, "warm"
    try:
        fresh = full()
    except ValueError:
        return warm, "warm"
    found = found.without(sorted({*warm.outliers.tolist(), *fresh.outliers.tolist()}))
    with warnings.catch_warnings(action="ignore"):  # The fits have them already.
        old, new = (found.main.rmse(found.valuation(fit.model).misfit) for fit in (warm, fresh))
    return (warm, "warm") if _CLEAR_WIN * old <= new else (fresh, "full")
