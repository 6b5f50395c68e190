"""The cells of one contract, read as numbers, prices, words and times."""

import datetime
import itertools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from dateutil.relativedelta import relativedelta

from ..._contracts.snapshot import Snapshot
from ..._market.arrays import DAYS_A_YEAR
from ..._market.messages import listing
from ..roles.table import TextTable
from ..tables import cells
from .columns import bare

_LONGEST = 60  # Years. A larger number is a date, as spreadsheets count them, or a mistake.
_MOST_DATES = 20_000
_WORKING_DAYS = 252
_FURTHEST = 20  # A price this many times above or below the spot is in some other unit.
_PERIODS = {"daily": "1D", "weekly": "1W", "monthly": "1M", "quarterly": "3M"}
_PERIODS |= {"semiannual": "6M", "annual": "1Y", "yearly": "1Y"}
_TRUTH: dict[str, bool] = dict.fromkeys(("yes", "y", "true", "1", "wahr", "vrai"), True)
_TRUTH |= dict.fromkeys(("no", "n", "false", "0", "falsch", "faux"), False)


def items(text: str) -> list[str]:
    """The entries of a cell that holds a list."""
    return [item.strip() for item in re.split(r"[|;\n]", text) if item.strip()]


class Row:
    """One row. It notes which cells have been read, so that none is ignored in silence."""

    def __init__(self, table: TextTable, index: int, snapshot: Snapshot) -> None:
        self.table, self.line, self.snapshot = table, table.line[index], snapshot
        texts = {role: column[index] for role, column in table.texts.items()}
        # A spreadsheet's error value, such as #N/A, is no blank: it stands for a missing term.
        self.texts = {k: x for k, x in texts.items() if x.startswith("#") or not cells.is_blank(x)}
        self.label = texts.get("label", "")
        self.unread = self.texts.keys() - {"label"}

    def __contains__(self, role: str) -> bool:
        return role in self.texts

    def need(self, *roles: str) -> None:
        if missing := [role for role in roles if role not in self]:
            raise ValueError(f"it lacks its {' and its '.join(missing)}")

    def text(self, role: str) -> str:
        self.need(role)
        self.unread.discard(role)
        return self.texts[role]

    def refusal(self, role: str, wanted: str) -> ValueError:
        return ValueError(
            f"{self.table.header(role)} must be {wanted}, got {self.texts[role]!r:.60}"
        )

    def word(self, role: str, choices: Mapping[str, Any], default: Any = None) -> Any:
        """What the cell stands for among `choices`. Without a `default` it must be filled."""
        if role not in self and default is not None:
            return default
        found = {bare(word): meaning for word, meaning in choices.items()}.get(
            bare(self.text(role))
        )
        if found is None:
            first = {meaning: word for word, meaning in reversed(list(choices.items()))}
            raise self.refusal(role, f"one of {listing(x for x in choices if x in first.values())}")
        return found

    def flag(self, role: str) -> bool:
        return self.word(role, _TRUTH, False)

    def number(self, role: str, default: float | None = None) -> float | None:
        return self._number(role, self.text(role)) if role in self else default

    def decimal(self, role: str) -> float | None:
        """A return or a coupon. A bare 2 could be 2% or 200%."""
        found = self.number(role)
        if found is not None and abs(found) > 1 and "%" not in self.texts[role]:
            raise self.refusal(role, "a decimal such as 0.02, or a percentage such as 2%")
        return found

    def prices(self, role: str, whole: Any) -> np.ndarray:
        """A list of prices. A percentage is of `whole`, and gives a row of its shape."""
        texts = items(self.text(role))
        if len({"%" in text for text in texts}) != 1:
            raise self.refusal(role, "all prices or all percentages")
        found = np.array([self._number(role, text) for text in texts])
        if "%" in texts[0]:
            return np.multiply.outer(found, whole)
        if len(found) % np.size(whole):
            raise self.refusal(
                role, f"a percentage, or a price for each of {np.size(whole)} assets"
            )
        found = found.reshape(-1, *np.shape(whole))
        if ((found != 0) & ((found < whole / _FURTHEST) | (found > whole * _FURTHEST))).any():
            near = listing(f"{x:.6g}" for x in np.ravel(whole))
            raise self.refusal(role, f"a price of the order of {near}, or a percentage of that")
        return found

    def price(self, role: str, whole: Any) -> np.ndarray:
        if len(found := self.prices(role, whole)) != 1:
            raise self.refusal(role, "one price")
        return found[0]

    def expiry(self) -> float:
        """The last date in years, which must not have passed."""
        role = "expiry" if "expiry" in self or "dates" not in self else "dates"
        text = items(self.text(role))[-1] if role == "dates" else self.text(role)
        if (years := self._years(self._time(role, text))) < 0:
            today = f"snapshot's date, {self.snapshot.date}" if self.snapshot.date else "snapshot"
            raise ValueError(f"its expiry, {text}, is before the {today}")
        return years

    @property
    def has_schedule(self) -> bool:
        return "dates" in self or "every" in self

    def schedule(self, *, with_start: bool = False, to_expiry: bool = True) -> list[float]:
        """The listed dates, or those that step back from the expiry to the start, in years."""
        if not self.has_schedule:
            raise ValueError("it lacks its dates: list them under dates, or give expiry and every")
        expiry = self.expiry()
        if "dates" in self:
            times = [self._years(self._time("dates", text)) for text in items(self.text("dates"))]
            if to_expiry and times[-1] != expiry:
                raise self.refusal("expiry", "the last of its dates, or be left out")
            return times
        start = self._years(self._time("start", self.text("start"))) if "start" in self else 0.0
        if start >= expiry:
            raise ValueError("its start, which is today unless given, must be before its expiry")
        earlier = itertools.takewhile(lambda t: t > start + 1e-9, self._steps_back())
        if len(times := list(itertools.islice(earlier, _MOST_DATES))) == _MOST_DATES:
            raise self.refusal("every", f"long enough to give fewer than {_MOST_DATES:,} dates")
        return [start] * with_start + times[::-1]

    def _steps_back(self) -> Iterator[float]:
        text, end = self.text("every"), self._time("expiry", self.text("expiry"))
        period = re.fullmatch(r"([1-9]\d{0,3}) ?([a-z]+)", _PERIODS.get(bare(text), text).lower())
        if not period or not (unit := cells.time_unit(period[2])):
            raise self.refusal("every", "a period such as 1D, 1W, 3M or 1Y")
        for count in itertools.count(0, int(period[1])):
            if not isinstance(end, datetime.date):
                length = 1 / _WORKING_DAYS if unit == "days" else cells.tenor(f"1 {unit}") or 0
                yield round(end - count * length, 12)
            elif unit == "days" and count:
                day: Any = np.busday_offset(end, -count, roll="forward").item()
                yield self._years(day)
            else:
                step: Any = {unit: count}
                yield self._years(end - relativedelta(**step))

    def _number(self, role: str, text: str) -> float:
        found = self.table.spelling.numbers(np.array([text], object), np.array([self.line]))[0]
        # A space may separate thousands, but "100 101" is more likely a list.
        if not math.isfinite(found) or (
            re.search(r"\d{3}\s+\d|\d\s+\d{4}|[.,]\d+\s+\d", text) and role != "quantity"
        ):
            raise self.refusal(role, "a number, or numbers with | between them")
        return float(found)

    def _time(self, role: str, text: str) -> float | datetime.date:
        if cells.is_number(text) and abs(years := self._number(role, text)) <= _LONGEST:
            return years
        if (tenor := cells.tenor(text)) is not None and tenor <= _LONGEST:
            return tenor
        (day,) = self.table.spelling.dates([text]).astype("datetime64[D]").tolist()
        if day is None:
            raise self.refusal(role, "a date, a tenor such as 6M, or years; a list has | in it")
        if self.snapshot.date is None:
            raise ValueError(
                f"the date {text} needs a market with a date; give that one, or use years"
            )
        return day

    def _years(self, time: float | datetime.date) -> float:
        if not isinstance(time, datetime.date):
            return time
        assert self.snapshot.date is not None
        return (time - self.snapshot.date).days / DAYS_A_YEAR
