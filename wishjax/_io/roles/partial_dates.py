"""Expiries that lack their year, as in Apr 19, or their day, as in Apr-24 and 202404."""

import contextlib
import datetime
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._market.messages import Log, ask, listing
from ..tables import cells, timestamps
from .table import TextTable

_LONGEST = 15  # years to the last listed expiry


class Parts(NamedTuple):
    month: int
    number: int  # the day, or the year in two or four digits


def parts(text: str) -> Parts | None:
    """A month and one other number, if the text holds no more than these."""
    if match := re.fullmatch(r"(20\d\d)[-/]?(0[1-9]|1[0-2])", text):
        return None if timestamps.moment(text) else Parts(int(match[2]), int(match[1]))
    digits, letters = r"(\d\d?|20\d\d)", r"([a-z]{3,10})"
    text = cells.plain(text[:20])
    if match := re.fullmatch(rf"{letters}[-. ']*{digits}|{digits}[-. ]*{letters}\.?", text):
        month = timestamps.month_number(match[1] or match[4])
        return Parts(month, int(match[2] or match[3])) if month else None
    return None


def _as_months(found: Sequence[Parts], today: datetime.date | None) -> list[datetime.date]:
    """The third Friday of each month. Empty if the numbers cannot be years."""
    years = [2000 + own.number % 100 for own in found]
    firsts = [datetime.date(year, own.month, 1) for year, own in zip(years, found, strict=True)]
    if today and (min(firsts) < today.replace(day=1) or max(years) > today.year + _LONGEST):
        return []
    return np.busday_offset(np.array(firsts, "datetime64[D]"), 2, "forward", "Fri").tolist()


def _next_day(own: Parts, start: datetime.date) -> datetime.date | None:
    for year in range(start.year, start.year + 5):
        with contextlib.suppress(ValueError):
            if (day := datetime.date(year, own.month, own.number)) >= start:
                return day
    return None


def _as_days(found: Sequence[Parts], today: datetime.date) -> list[datetime.date]:
    """Each day's next occurrence after today, or else after the expiry listed before it.

    Of these two readings, the one with more expiries on one weekday wins. The result is empty if
    the numbers cannot be days.
    """
    nearest, in_order = [], []
    for own in found:
        nearest.append(_next_day(own, today))
        in_order.append(_next_day(own, in_order[-1] if in_order else today))
        if in_order[-1] is None:
            return []
    return max(nearest, in_order, key=lambda x: max(Counter(d.weekday() for d in x).values()))


def complete(table: TextTable, today: datetime.date | None, log: Log) -> None:
    """Write out the column of expiries in full. `today` is the quote date, if it is known."""
    texts, header = table.texts["expiry"], table.header("expiry") or "the header"
    found = {text: own for text in pd.unique(texts) if (own := parts(text))}
    numbers, first = [own.number for own in found.values()], next(iter(found))
    if today is None and min(numbers) < 2000:
        raise ValueError(f"{header} holds {first!r}, which needs the {ask('quote_date')}")
    months = _as_months(list(found.values()), today)
    days = _as_days(list(found.values()), today) if today else []
    if months and days:
        if len(set(numbers)) < len(numbers) or any(day.weekday() > 4 for day in days):
            days = []
        elif len(days) > 1 and len({day.weekday() for day in days}) == 1:
            months = []
    if bool(months) == bool(days):
        raise ValueError(
            f"{header} holds {first!r}, and the quote date does not tell whether that has a day or "
            "a year; write the expiries in full"
        )
    rule = "no day, so are taken as the third Fridays" if months else "no year, so are taken as"
    log.warn(f"The expiries have {rule} {listing(months or days)}")
    full = dict(zip(found, map(str, months or days), strict=True))
    table.texts["expiry"] = cells.each(lambda text: full.get(text, text), texts, object)
