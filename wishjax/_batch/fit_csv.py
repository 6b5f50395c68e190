"""The table of fits as CSV: one row a line, safe in a spreadsheet, readable after one re-saves it.

Every release must read both formats as they are written here. Each row names its own.

The file is UTF-8 with a byte-order mark. Each row ends in `check`, a checksum that sees numbers to
12 digits, and `format`. Text that a spreadsheet would take for a formula, a number or a date gets a
leading apostrophe, and control characters are percent-encoded. Reading undoes both.
"""

import csv
import io
import math
import os
import re
import warnings
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from .._io.sources import naming, read_bytes
from .._io.tables import cells
from .._io.tables.loading import load
from .._io.tables.spreadsheet_text import as_text, from_text
from .._market.keywords import Keywords
from .._market.messages import Log
from .._warnings import AccuracyWarning
from . import fit_table
from .fit_table import FORMAT_1, FORMAT_2, KEY, FitRow

MARK = "\ufeff"  # Without it, Excel takes UTF-8 for a legacy code page.
_FORMAT = "wishjax-fits-"
_SEAL = "check", "format"
_NEEDED = {*fit_table.columns(()), *_SEAL} - {"date"}
_TRUTH = {
    True: ("true", "1", "yes", "wahr", "vrai", "verdadero", "vero", "waar"),
    False: ("false", "0", "no", "falsch", "faux", "falso", "onwaar"),
}


class Record(NamedTuple):
    row: FitRow  # With the text of any columns that the user added
    check: str

    @property
    def intact(self) -> bool:
        return self.check == checksum(self.row)


class Contents(NamedTuple):
    optional: list[str]  # Parameters, and the text columns of format 2
    added: list[str]  # The user's own columns
    records: list[Record]
    remarks: list[list[str]]  # The user's own lines, such as a title


def checksum(row: FitRow) -> str:
    """Tells whether a row was edited, garbled by a code page, or rounded within 12 digits."""
    numbers = sorted(name for name, value in row.items() if not isinstance(value, str))
    facts = [row[name] for name in ("key", "name", "status", "options")]
    if fit_table.format_of(row) == FORMAT_2:
        facts += [row.get(name, "") for name in (*fit_table.HISTORY, fit_table.MODEL)]
    facts += [f"{name}={row[name] + 0.0:.11e}" for name in numbers]
    return f"crc:{zlib.crc32(' '.join(facts).encode(errors='surrogatepass')):08x}"


def _texts(row: FitRow) -> list[str]:
    """The cells that are escaped. In format 1, a column named as one of format 2 is the user's."""
    later = fit_table.TEXTS if fit_table.format_of(row) == FORMAT_2 else ()
    return [name for name in ("name", "message", *later) if name in row]


def _lines(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def body(contents: Contents, records: Iterable[Record]) -> str:
    """The lines for some records of a table."""

    def spell(row: FitRow, check: str) -> list[Any]:
        row = row | {name: as_text(row[name]) for name in _texts(row)}
        row["date"] = fit_table.date_of(row)
        own = [row.get(name) for name in fit_table.columns(contents.optional)]
        return [*own, check, fit_table.format_of(row), *(row.get(name) for name in contents.added)]

    return _lines(spell(*record) for record in records)


def text(contents: Contents) -> str:
    header = [*fit_table.columns(contents.optional), *_SEAL, *contents.added]
    return MARK + _lines([*contents.remarks, header]) + body(contents, contents.records)


def parse(data: bytes) -> Contents:
    """A table, less a last line that a crash cut short."""
    whole, _, last = data.rpartition(b"\n")
    ours = data.startswith(MARK.encode()) and b",check,format" in whole and b"\r" not in whole
    if ours and not re.search(rf"{_FORMAT}\d".encode(), last):
        data = whole
    sheet, *_ = load(io.BytesIO(data), Keywords(), Log())
    lines = sheet.rows()
    remarks = []
    for _, header in lines:
        if {name.lower() for name in header} >= {"key", "format"}:
            break
        remarks.append(header)
    else:
        raise ValueError("it is not a table from calibrate_many")
    names = _names(header)
    if missing := sorted(_NEEDED - set(names)):
        raise ValueError(f"it is not a whole table from calibrate_many: it lacks {missing[0]!r}")
    optional = fit_table.optional(names)
    kinds, records = fit_table.columns(optional), []
    for line, texts in lines:
        if not any(KEY.fullmatch(text) or text.startswith(_FORMAT) for text in texts):
            remarks += [texts] if texts != header else []
            continue
        try:
            if any(texts[len(names) :]):
                raise ValueError(f"it has {len(texts)} cells but the header has {len(names)}")
            records.append(_record(dict(zip(names, texts, strict=False)), kinds))
        except ValueError as error:
            raise ValueError(f"line {line}: {error}") from None
    used = {name for record in records for name in record.row}
    added = [name for name in names if name in used and name not in (*kinds, *_SEAL)]
    return Contents(optional, added, records, remarks)


def _names(header: list[str]) -> list[str]:
    """The columns' names as they were written, whatever their case and spacing now."""
    names = []
    for position, name in enumerate(header, 1):
        joined = name.replace(" ", "_").lower()
        part, dot, field = joined.rpartition(".")
        spellings = joined, part + dot + field.capitalize()
        known = (s for s in spellings if s in _NEEDED or s == "date" or fit_table.optional([s]))
        names.append(next(known, name or f"column {position}"))
        if names[-1] in names[:-1]:
            raise ValueError(f"the column {name!r} appears twice")
    return names


def _record(texts: dict[str, str], kinds: dict[str, str]) -> Record:
    version, check = texts.pop("format", ""), texts.pop("check", "")
    if version not in (FORMAT_1, FORMAT_2):
        raise ValueError(
            f"format must be {FORMAT_1} or {FORMAT_2}, got {version!r}; a later one needs a later "
            "wishjax"
        )
    if not KEY.fullmatch(texts.get("key", "")):
        raise ValueError(f"key must be as calibrate_many wrote it, got {texts.get('key')!r}")
    row: FitRow = {name: texts.pop(name, "") for name in ("name", "message", "options")}
    row |= {"status": texts.pop("status", "").lower(), "format": version}
    for name, text in texts.items():
        kind = kinds.get(name, "str")
        if text and name != "date" and (kind == "str" or not cells.is_blank(text)):
            row[name] = _value(name, text, kind)
    return Record(row | {name: from_text(row[name]) for name in _texts(row)}, check)


def _value(name: str, text: str, kind: str) -> Any:
    if kind == "str":
        return text
    if kind == "boolean":
        for truth, spellings in _TRUTH.items():
            if text.lower() in spellings:
                return truth
        raise ValueError(f"{name} must be True or False, got {text!r}")
    if kind == "Int64":
        text = re.sub(r"[.,](?=\d{3}(?!\d))", "", text)  # In a count it separates thousands.
    value = cells.number(text, "," if "," in text and "." not in text else ".")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be a number, got {text!r}")
    return round(value) if kind == "Int64" else value


def read_fits(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a table that `calibrate_many` wrote, even while it runs or after it was killed.

    Args:
        path: The table, as written or as a spreadsheet saved it again. Rows that were rounded
            or edited since are counted in an `AccuracyWarning`. Their `model` is `None`
            if the cells no longer make one.

    Returns:
        All its rows, with the columns that `calibrate_many` returns, `model` among them.

    Raises:
        ValueError: If the file is missing, damaged, or not such a table.
    """
    with naming(path):
        contents = parse(read_bytes(path))
        if changed := sum(not record.intact for record in contents.records):
            warnings.warn(
                f"{Path(path).name}: {changed} rows were rounded, edited or saved in another "
                "encoding after the fit; calibrate_many with this table as out= fits them again",
                AccuracyWarning,
                stacklevel=2,
            )
        return fit_table.frame([record.row for record in contents.records], contents.optional)
