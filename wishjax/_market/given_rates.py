"""Interest rates and dividend yields that the user gives: a number, a curve, or a history."""

import dataclasses
import datetime
import numbers
from typing import Any

import numpy as np

from .arrays import Floats, Times
from .curves import YieldCurve
from .discounting import zero_rates
from .messages import Log, ask, listing


@dataclasses.dataclass
class CurveHistory:
    """Every rate in a file."""

    date: Times
    maturity: Floats
    rate: Floats
    line: np.ndarray
    kind: str
    name: str
    log: Log

    def dates(self) -> list[datetime.date]:
        return np.unique(self.date[~np.isnat(self.date) & np.isfinite(self.rate)]).tolist()

    def latest(self, until: datetime.date | None = None) -> datetime.date | None:
        """The newest day, up to `until` if there is one so early."""
        dates = self.dates()
        return max((d for d in dates if not until or d <= until), default=min(dates, default=None))

    def on(self, date: datetime.date | None) -> dict[str, Any]:
        """The arguments of one day's `YieldCurve`."""
        dates, log = self.dates(), self.log.copy()
        if dates and date not in dates:
            raise ValueError(
                f"it has no curve on {date}; it runs from {dates[0]} to {dates[-1]}, so pass "
                f"{ask('date')} with a day such as {self.latest(date)}"
            )
        rows = self.date == np.datetime64(date) if dates else np.ones(len(self.rate), bool)
        if (wrong := rows & (np.isinf(self.rate) | (self.maturity < 0))).any():
            raise ValueError(f"line {self.line[wrong][0]} has a rate or maturity that is not valid")
        usable = rows & np.isfinite(self.rate + self.maturity) & (self.maturity > 0)
        if not usable.any():
            raise ValueError("it holds no rates")
        if (skipped := rows & ~usable).any():
            lines = listing(np.unique(self.line[skipped]))
            log.note(f"Left out {skipped.sum()} entries with no rate or maturity, on line {lines}")
        maturity, rate = np.unique([self.maturity[usable], self.rate[usable]], axis=1)
        if (repeated := maturity[1:][np.diff(maturity) == 0]).size:
            lines = listing(np.unique(self.line[usable & (self.maturity == repeated[0])]))
            raise ValueError(
                f"a maturity must not repeat, but line {lines} has several rates at "
                f"{repeated[0]:g} years; keep one curve, or use {ask('columns')} to name the "
                "column of dates, or to give the others the role ignore"
            )
        fields = {"kind": self.kind, "date": date, "name": self.name, "notes": log.notes}
        return {"maturity": maturity, "rate": rate, **fields}


class Rates:
    """The user's `rate=` or `dividend=`: a number, a curve, or a history of curves."""

    def __init__(self, keyword: str, value: Any) -> None:
        self._keyword = keyword
        if isinstance(value, numbers.Real) and not abs(float(value)) < 1:
            raise ValueError(f"{ask(keyword)} must be a decimal (0.05 for 5%), got {value}")
        self._value: Any = value

    def at(self, maturity: Floats, date: Any, log: Log) -> Floats | None:
        """Continuously compounded zero rates, or None if the user gave none."""
        curve = self._value
        if curve is None or isinstance(curve, numbers.Real):
            return None if curve is None else np.full_like(maturity, float(curve))
        if isinstance(curve, CurveHistory):
            curve = YieldCurve(**curve.on(curve.latest(date)))
        log.note(f"The {self._keyword} comes from {curve!r}")
        for note in curve.notes:
            log.note(f"{curve.name}: {note.split(' (override')[0].rstrip('.')}")
        if date and curve.date and abs((date - curve.date).days) > 7:
            log.warn(f"The {self._keyword} curve is of {curve.date}, the quotes of {date}")
        return np.interp(maturity, *zero_rates(curve))
