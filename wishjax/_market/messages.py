"""Notes and warnings for the user, and how they name a keyword."""

import contextlib
import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any

from .arrays import YEARS_IN

CHOICES = {
    "moneyness": ("spot", "forward"),
    "values": ("prices", "vols"),
    "option_type": ("call", "put"),
    "vol_unit": ("decimal", "percent"),
    "rate_unit": ("decimal", "percent"),
    "maturity_unit": tuple(YEARS_IN),
    "price_unit": ("currency", "underlying"),
    "exercise": ("american", "european"),
    "delta": ("spot", "forward", "spot-adjusted", "forward-adjusted"),
    "atm": ("delta-neutral", "forward"),
    "decimal": (".", ","),
    "day_first": (True, False),
    "parity": (True, False),
}


def flag(keyword: str) -> str:
    """A keyword's flag on the command line."""
    name = keyword.replace("_", "-")
    return f"--{name}/--no-{name}" if CHOICES.get(keyword) == (True, False) else f"--{name}"


def ask(keyword: str) -> str:
    """How to name a keyword in a message: for Python and for the command line."""
    return f"{keyword}={' or '.join(map(repr, CHOICES.get(keyword, ())))} ({flag(keyword)})"


def listing(items: Iterable[Any], limit: int = 8) -> str:
    """The first few items, for a message."""
    texts = [str(item)[:40] for item in items]
    more = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more


@dataclasses.dataclass
class Log:
    """What was inferred and what is doubtful, each said once."""

    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)

    def note(self, text: str, keyword: str | None = None) -> None:
        self.extend(Log([_message(text, keyword)]))

    def warn(self, text: str, keyword: str | None = None) -> None:
        self.extend(Log([], [_message(text, keyword)]))

    def extend(self, other: "Log") -> None:
        self.notes[:] = dict.fromkeys(self.notes + other.notes)
        self.warnings[:] = dict.fromkeys(self.warnings + other.warnings)

    def copy(self) -> "Log":
        return Log(list(self.notes), list(self.warnings))


def _message(text: str, keyword: str | None) -> str:
    return f"{text} (override: {keyword}=, {flag(keyword)})." if keyword else f"{text}."


@dataclasses.dataclass
class Questions:
    """All that the user must settle, gathered so that one message can ask for it."""

    messages: list[str] = dataclasses.field(default_factory=list)

    @contextlib.contextmanager
    def noting(self) -> Iterator[None]:
        """Keep the message of a `ValueError`, and go on."""
        try:
            yield
        except ValueError as error:
            self.messages.append(str(error))

    def ask(self) -> None:
        if self.messages:
            raise ValueError(". Also, ".join(dict.fromkeys(self.messages)))
