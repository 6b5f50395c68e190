"""Times as users give them: years from the snapshot, or dates."""

import datetime
import math
from typing import Any

import equinox as eqx
import numpy as np

from .._market.arrays import DAYS_A_YEAR
from .._numerics import checks

Time = float | datetime.date
_DATES = datetime.date, np.datetime64, str


def as_date(name: str, value: Any) -> datetime.date:
    """The day of a date, a timestamp or text in ISO form."""
    day = value.astype("datetime64[D]").item() if isinstance(value, np.datetime64) else value
    try:
        day = datetime.date.fromisoformat(day) if isinstance(day, str) else day
        return datetime.date(day.year, day.month, day.day)
    except (AttributeError, TypeError, ValueError):
        raise ValueError(f"{name} must be a date such as '2024-03-15', got {value!r:.40}") from None


def in_years(t: Any, today: datetime.date | None) -> Any:
    """`t`, with each date in it replaced by its years from `today`."""
    if checks.is_traced(t) or (given := np.asarray(t)).dtype.kind not in "OMU":
        return t
    given = given if given.dtype.kind == "M" else np.asarray(t, object)
    return np.reshape([_years(each, today) for each in given.flat], given.shape)


def _years(time: Any, today: datetime.date | None) -> Any:
    if not isinstance(time, _DATES):
        return time
    day = as_date("a time", time)
    if today is None:
        raise ValueError(
            f"the date {day} needs a snapshot with a date. Give the snapshot one, or use years"
        )
    return (day - today).days / DAYS_A_YEAR


def checked_time(name: str, value: Any) -> Time:
    if isinstance(value, _DATES):
        return as_date(name, value)
    _refuse_traced(name, value)
    number = np.asarray(value)
    if number.ndim or number.dtype.kind not in "iuf" or not math.isfinite(number):
        raise ValueError(f"{name} must be one number of years or one date, got {value!r:.40}")
    return float(number)


def checked_times(name: str, values: Any, least: int = 1) -> tuple[Time, ...]:
    """At least `least` times. Their order is checked against a snapshot, which relates them."""
    _refuse_traced(name, values)
    values = np.asarray(values) if hasattr(values, "__array__") else np.asarray(values, object)
    if values.ndim != 1 or len(values) < least:
        raise ValueError(
            f"{name} must be a list of at least {least} years or dates, got {values.tolist()!r:.40}"
        )
    return tuple(checked_time(f"each of {name}", each) for each in values)


def _refuse_traced(name: str, value: Any) -> None:
    if checks.is_traced(value):
        raise ValueError(
            f"{name} must be concrete, since a contract's times fix the shapes of its arrays. "
            "Inside jit, make them with NumPy"
        )


def time_field() -> Any:
    """A contract's field of times. Compiled payoffs are not given it, so dates share their code."""
    return eqx.field(static=True, metadata={"times": True})
