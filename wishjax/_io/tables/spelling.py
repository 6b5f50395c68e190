"""A sheet's decimal mark, order of day and month, and time zone."""

import copy
import datetime
import re
from collections.abc import Iterable
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from ..._market.arrays import Floats, Texts, Times
from ..._market.keywords import Keywords
from ..._market.messages import Log, ask
from .cells import decimal_marks, each, number, reads_either_way
from .sheet import Sheet
from .timestamps import NUMERIC_DATE, moment

SHORT_ISO_DATE = re.compile(r"^(\d\d)([-/.])(0[1-9]|1[0-2])\2([0-3]\d)(?!\d)")


class AmbiguousDateError(ValueError):
    """Nothing in the file tells day from month."""


class Spelling:
    """A sheet's conventions for numbers and dates, each inferred once from all the evidence."""

    def __init__(self, sheet: Sheet, keywords: Keywords, log: Log) -> None:
        self._log = log
        self._day_first = keywords.day_first
        self._year_first = False
        self._orders: set[bool] = set()
        self._dotted = False
        self.zone: datetime.tzinfo | None = None  # By default the first that the file names
        self._delimiter = sheet.delimiter
        self._given_mark = keywords.decimal
        texts = {cell for _, cells in sheet.head for cell in cells}
        # A spreadsheet that saves numbers with decimal commas leaves the point in a text label such
        # as 80.0%. So such labels decide only if no number does, and never between semicolons.
        firm = decimal_marks(text for text in texts if "%" not in text or "," in text)
        self._marks = firm if firm or sheet.delimiter == ";" else decimal_marks(texts)

    def _mark(self, texts: Texts, lines: NDArray[Any]) -> str:
        if self._given_mark:
            return self._given_mark
        if self._marks == {"."} or (not self._marks and self._delimiter == ","):
            return "."
        distinct = pd.unique(texts)
        marks = decimal_marks(distinct) or self._marks
        if marks == {","}:
            self._log.note("Numbers have decimal commas", "decimal")
            return ","
        for text in distinct if len(marks) != 1 else ():
            if reads_either_way(text) and ("," in text or marks or self._delimiter == ";"):
                raise ValueError(
                    f"line {lines[texts == text][0]}: {text} may have decimals or thousands; "
                    f"pass {ask('decimal')}"
                )
        return "."

    def numbers(self, texts: Texts, lines: NDArray[Any]) -> Floats:
        mark = self._mark(texts, lines)
        return each(lambda text: number(text, mark), texts, float)

    def study_dates(self, texts: Iterable[str]) -> None:
        """Learn from dates such as 25/03/2024 which of day and month comes first."""
        for match in filter(None, map(NUMERIC_DATE.search, set(texts))):
            first, second = int(match[1]), int(match[3])
            self._dotted |= match[2] == "."
            if min(first, second) <= 12 < max(first, second) <= 31:
                self._orders = self._orders | {first > 12}

    def copy(self, log: Log, first: str = "") -> "Spelling":
        """A copy that writes to `log`. Its dates start with `first`: "day", "month" or "year"."""
        other = copy.copy(self)
        other._log, other._year_first = log, first == "year"
        other._day_first = {"day": True, "month": False}.get(first, self._day_first)
        return other

    def _order(self, text: str) -> bool:
        match = NUMERIC_DATE.search(text)
        if not match or int(match[1]) > 31 or int(match[1]) == int(match[3]):
            return False
        # day_first= may be meant for the file given as rate=, so dates that read one way beat it.
        if self._day_first is not None and len(self._orders) != 1:
            return self._day_first
        if max(int(match[1]), int(match[3])) > 12 and len(self._orders) != 1:
            return int(match[1]) > 12
        if len(self._orders) > 1 or not (self._orders or self._dotted):
            raise AmbiguousDateError(
                f"the date {text} may start with the day or the month; pass {ask('day_first')}"
            )
        day_first = False not in self._orders
        self._log.note(f"Dates start with the {'day' if day_first else 'month'}", "day_first")
        return day_first

    def dates(self, texts: Iterable[str], midnight: bool = False) -> Times:
        """Times on the clock of `zone`, NaT where there is none.

        Midnight stands for a bare date, whatever its zone, unless `midnight` is set.
        """

        def parse(text: str) -> datetime.datetime | None:
            text = SHORT_ISO_DATE.sub(r"20\1-\3-\4", text) if self._year_first else text
            time = moment(text, self._order(text))
            if time and time.tzinfo and (midnight or time.time() != datetime.time()):
                self.zone = self.zone or time.tzinfo
                time = time.astimezone(self.zone)
            return time and time.replace(tzinfo=None)

        return each(parse, texts, "datetime64[s]")
