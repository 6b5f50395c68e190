"""The reader's keywords, and the record of what it tells the user."""

import dataclasses
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

DAYS_A_YEAR = 365.0
YEARS_IN = {"days": 1 / DAYS_A_YEAR, "weeks": 7 / DAYS_A_YEAR, "months": 1 / 12, "years": 1.0}

_CHOICES = {
    "moneyness": ("spot", "forward"),
    "values": ("prices", "vols"),
    "option_type": ("call", "put"),
    "vol_unit": ("decimal", "percent"),
    "rate_unit": ("decimal", "percent"),
    "maturity_unit": tuple(YEARS_IN),
    "price_unit": ("currency", "underlying"),
    "decimal": (".", ","),
    "day_first": (True, False),
    "parity": (True, False),
}
_POSITIVE = "spot", "strike_scale"
_RANGES = ("min_maturity", "max_maturity"), ("min_moneyness", "max_moneyness")
_NON_NEGATIVE = *_RANGES[0], *_RANGES[1], "max_deviations", "max_spread", "max_age"


def flag(keyword: str) -> str:
    """A keyword's flag on the command line."""
    name = keyword.replace("_", "-")
    return f"--{name}/--no-{name}" if _CHOICES.get(keyword) == (True, False) else f"--{name}"


def ask(keyword: str) -> str:
    """How to name a keyword in a message: for Python and for the command line."""
    return f"{keyword}={' or '.join(map(repr, _CHOICES.get(keyword, ())))} ({flag(keyword)})"


def listing(items: Iterable[Any], limit: int = 8) -> str:
    """The first few items, for a message."""
    texts = [str(item)[:40] for item in items]
    more = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more


@dataclasses.dataclass(frozen=True)
class Options:
    """The keywords of `read_quotes`, checked. None leaves the choice to the reader."""

    quote_date: Any = None
    underlying: str | None = None
    expiry: Any = None
    spot: float | None = None
    rate: Any = None
    dividend: Any = None
    parity: bool = True
    moneyness: str | None = None
    min_maturity: float | None = None
    max_maturity: float | None = None
    min_moneyness: float | None = None
    max_moneyness: float | None = None
    max_deviations: float | None = None
    max_spread: float | None = None
    max_age: float | None = None
    columns: Mapping[str, str] | None = None
    sheet: str | None = None
    values: str | None = None
    option_type: str | None = None
    vol_unit: str | None = None
    rate_unit: str | None = None
    maturity_unit: str | None = None
    price_unit: str | None = None
    strike_scale: float | None = None
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for keyword, value in vars(self).items():
            if value is None:
                continue
            if keyword in _CHOICES and value not in _CHOICES[keyword]:
                raise ValueError(f"pass {ask(keyword)}, got {value!r}")
            real = isinstance(value, numbers.Real)
            if keyword in _POSITIVE and not (real and 0 < float(value) < float("inf")):
                raise ValueError(f"{ask(keyword)} must be a positive number, got {value!r}")
            if keyword in _NON_NEGATIVE and not (real and float(value) >= 0):
                raise ValueError(f"{ask(keyword)} must be a non-negative number, got {value!r}")
        for low, high in _RANGES:
            ends = getattr(self, low), getattr(self, high)
            if None not in ends and ends[0] > ends[1]:
                raise ValueError(f"{ask(low)} must not exceed {ask(high)}, got {listing(ends)}")
        if self.columns is not None and not isinstance(self.columns, Mapping):
            raise ValueError(f"{ask('columns')} must map headers to roles, got {self.columns!r}")


@dataclasses.dataclass
class Log:
    """What was inferred and what is doubtful, each said once."""

    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)

    def note(self, text: str, keyword: str | None = None) -> None:
        _add(self.notes, text, keyword)

    def warn(self, text: str, keyword: str | None = None) -> None:
        _add(self.warnings, text, keyword)

    def copy(self) -> "Log":
        return Log(list(self.notes), list(self.warnings))


def _add(messages: list[str], text: str, keyword: str | None) -> None:
    message = f"{text} (override: {keyword}=, {flag(keyword)})." if keyword else f"{text}."
    if message not in messages:
        messages.append(message)
