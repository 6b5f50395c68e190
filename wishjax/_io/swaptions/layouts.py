"""Finding the cells of a table of swaptions: one quote a row, or expiries against tenors."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._market.arrays import Texts
from ..._market.messages import Log, ask, listing
from ..roles.headers import words
from ..tables import cells
from ..tables.sheet import NumberedRow, Sheet

ROLES = "expiry", "tenor", "offset", "strike", "vol", "ignore"
# The first pattern that a header's words match gives its role, so "option tenor" is an expiry and
# "strike offset" is an offset.
_PATTERNS = {
    "ignore": r"\b(bid|ask|change|chg|date|forward rate|swap rate)\b",
    "vol": r"\b(\w*vols?|\w*volatilit\w+|iv|sigma)\b",
    "offset": r"\b(offsets?|spread|moneyness|relative|rel|shift)\b",
    "strike": r"\b(strikes?|k)\b",
    "expiry": r"\b(expir\w*|exp|opt\w*|exercise)\b",
    "tenor": r"\b(tenors?|tail|swap\w*|underlying|term|length)\b",
}
_SECOND_CHOICES = {"vol": r"\b(value|quote|mid|normal|bachelier)\b", "expiry": r"\bmaturity\b"}
BLACK = re.compile(r"\b(black|log ?normal|s?lnvol\w*|s?ln)\b")


class Column(NamedTuple):
    header: str
    texts: Texts


class Cells(NamedTuple):
    """A text for each quote in each role's column.

    Attributes:
        title: What stands above the header.
    """

    columns: dict[str, Column]
    lines: np.ndarray
    title: str


def spaced(text: str) -> str:
    return " ".join(words(text))


def find(sheets: list[Sheet], named: Mapping[str, str] | None, log: Log) -> tuple[Cells, Sheet]:
    """The cells of the one sheet that holds swaptions, and that sheet."""
    found = {x.name: (own, x) for x in sheets if (own := _in_sheet(x, named or {}, log))}
    if len(found) > 1:
        raise ValueError(f"the sheets {listing(found)} all hold swaptions; pass {ask('sheet')}")
    if not found:
        raise ValueError(
            "it has neither columns of expiry, tenor and normal vol, nor a matrix of expiries "
            f"against tenors such as 1Y. Name the columns with {ask('columns')}, or reshape the "
            "table and pass a DataFrame"
        )
    return next(iter(found.values()))


def _is_complete(roles: list[str | None]) -> bool:
    return {"expiry", "tenor", "vol"} <= set(roles)


def _in_sheet(sheet: Sheet, named: Mapping[str, str], log: Log) -> Cells | None:
    if wrong := [pair for pair in named.items() if not set(pair) & set(ROLES)]:
        raise ValueError(f"{ask('columns')} takes the roles {listing(ROLES)}, got {wrong[0][1]!r}")
    named = dict((a, b) if b in ROLES else (b, a) for a, b in named.items())
    for number, (line, row) in enumerate(sheet.head):
        title = " ".join(cell for _, above in sheet.head[:number] for cell in above)
        if _is_complete(roles := _roles(row, named)):
            body = [each for each in sheet.rows(line) if each[1] != row]
            return _long(row, roles, body, f"{title} {sheet.name}", log)
        if _labels(row) and not {"offset", "strike"} & set(roles):
            return _matrix((line, row), list(sheet.rows(line)), f"{title} {sheet.name}", log)
    return None


def _roles(header: list[str], named: Mapping[str, str]) -> list[str | None]:
    def first(patterns: dict[str, str], text: str) -> str | None:
        return next((k for k, x in patterns.items() if re.search(x, spaced(text))), None)

    given = {spaced(text): role for text, role in named.items()}
    roles = [given.get(spaced(text)) for text in header]
    for patterns in (_PATTERNS, _SECOND_CHOICES):
        guesses = (first(patterns, text) for text in header)
        taken = set(roles) - {"ignore"}
        roles = [x or (None if y in taken else y) for x, y in zip(roles, guesses, strict=True)]
    return roles


def _long(
    header: list[str], roles: list[str | None], body: list[NumberedRow], title: str, log: Log
) -> Cells:
    places = {role: [i for i, own in enumerate(roles) if own == role] for role in ROLES[:-1]}
    normal = [i for i in places["vol"] if not BLACK.search(spaced(header[i]))]
    places["vol"] = normal or places["vol"][:1]
    if places["offset"]:
        places["strike"] = []
    for role, own in places.items():
        if len(own) > 1:
            names = listing(header[i] for i in own)
            raise ValueError(f"{names} could each be the {role}; choose with {ask('columns')}")
    chosen = {role: own[0] for role, own in places.items() if own}
    log.note(f"Read {', '.join(f'{header[i]} as {role}' for role, i in chosen.items())}", "columns")
    if others := [text for i, text in enumerate(header) if text and i not in chosen.values()]:
        log.note(f"Left out the columns {listing(others)}", "columns")
    width = len(header)
    for line, row in body:
        if any(row[width:]):
            raise ValueError(f"line {line} has more cells than the header's {width}")
    table = np.array([(row + [""] * width)[:width] for _, row in body], object).reshape(-1, width)
    columns = {role: Column(header[i], table[:, i]) for role, i in chosen.items()}
    return Cells(columns, np.array([line for line, _ in body], int), title)


def _labels(row: list[str]) -> list[int]:
    """The places of a matrix's labels, if the row is its header: a corner, then rising times."""
    filled = [i for i, text in enumerate(row) if text]
    places = filled[1:] if filled and cells.years(row[filled[0]]) is None else filled
    times = [cells.years(row[i]) for i in places]
    if not places or not all(times) or len(set(times)) < len(times):
        return []
    # Bare numbers are labels only if they are round, so that a row of vols is no header.
    bare = [t for i, t in zip(places, times, strict=True) if t and cells.is_number(row[i])]
    return places if len(bare) != 1 and all(t * 4 % 1 == 0 and t <= 60 for t in bare) else []


def _matrix(header: NumberedRow, body: list[NumberedRow], title: str, log: Log) -> Cells:
    (line, labels), places = header, _labels(header[1])
    if places[0] == 0:  # A header without its corner cell
        if not body or len(body[0][1]) <= len(labels):
            raise ValueError(f"line {line} starts with a time, so the matrix has no header")
        labels, places = ["", *labels], [i + 1 for i in places]
    first, width = places[0] - 1, len(labels)
    body = [(line, row + [""] * width) for line, row in body if row != header[1]]
    for line, row in body:
        if any(text for i, text in enumerate(row) if i > first and i not in places):
            raise ValueError(f"line {line} has a cell under no label of the header")
    down = np.repeat(np.array([row[first] for _, row in body], object), len(places))
    across = np.tile(np.array([labels[i] for i in places], object), len(body))
    vols = np.array([row[i] for _, row in body for i in places], object)
    corner = labels[first]
    if _tenors_run_down(corner, down, across):
        log.note("Tenors run down the matrix, and expiries across")
        down, across = across, down
    else:
        log.note("Expiries run down the matrix, and tenors across")
    columns = {"expiry": Column("", down), "tenor": Column("", across), "vol": Column(corner, vols)}
    return Cells(columns, np.repeat([line for line, _ in body], len(places)), title)


def _tenors_run_down(corner: str, down: Texts, across: Texts) -> bool:
    """Only expiries are shorter than a year. Failing that, a corner names the rows first."""
    short_down, short_across = (
        any(0 < (cells.years(text) or 1) < 1 for text in set(texts)) for texts in (down, across)
    )
    if short_down != short_across:
        return short_across
    sides = [_roles([text], {})[0] for text in re.split(r"[\\/|]", corner)]
    return sides[:2] == ["tenor", "expiry"]
