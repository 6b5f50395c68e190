"""From a file or a DataFrame to rows of text, whatever the encoding or delimiter."""

import codecs
import contextlib
import csv
import dataclasses
import datetime
import decimal
import gzip
import io
import itertools
import os
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .options import Log, Options, ask, listing

MAX_BYTES = 512 * 2**20
MAX_ROWS = 2_000_000
MAX_COLUMNS = 16_384
_HEAD_ROWS = 300
_MAX_LINES_IN_A_CELL = 4
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF file",
}
_PADDING = " \t\r\n\xa0\u202f\u200b\u200e\u200f\ufeff\x1a"

Row = tuple[int, list[str]]


class MissingFileError(ValueError, FileNotFoundError):
    """No such file. It is bad input like any other, and what `open` would raise."""


@dataclasses.dataclass
class Sheet:
    """Rows of text with their line numbers, produced afresh on each pass to save memory."""

    name: str
    produce: Callable[[], Iterable[Row]]
    delimiter: str = ""

    def __post_init__(self) -> None:
        self.head = list(itertools.islice(self.rows(), _HEAD_ROWS))

    def rows(self, after: int = 0) -> Iterator[Row]:
        """The rows past a line that are not empty, with their cells trimmed."""
        for line, raw in self.produce():
            check_size(line, MAX_ROWS, "rows")
            check_size(len(raw), MAX_COLUMNS, "columns")
            if line > after and any(cells := [cell.strip(_PADDING) for cell in raw]):
                yield line, cells


def check_size(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise ValueError(f"it has more than the limit of {limit:,} {what}; split it")


def source_name(source: Any) -> str:
    if isinstance(source, pd.DataFrame):
        return "DataFrame"
    path = source if isinstance(source, str | os.PathLike) else getattr(source, "name", "")
    return Path(str(path)).name or "input"


@contextlib.contextmanager
def naming(source: Any) -> Iterator[None]:
    """Put the source's name before the message of a failure."""
    try:
        yield
    except MissingFileError:
        raise
    except ValueError as error:
        raise ValueError(f"{source_name(source)}: {error}") from None


def load(source: Any, options: Options, log: Log) -> list[Sheet]:
    """The sheets of a source that hold anything."""
    if isinstance(source, pd.DataFrame):
        sheets = [_frame(source)]
    elif (data := _bytes(source)).startswith(b"PK\x03\x04"):
        sheets = _workbook(data, options.sheet)
    else:
        sheets = [_text(data, options.encoding or _encoding(data, log))]
    if not (sheets := [sheet for sheet in sheets if sheet.head]):
        raise ValueError("it is empty")
    return sheets


def _drain(file: Any) -> bytes:
    """All of a stream, in pieces, so that one past the limit is never held whole."""
    data = io.BytesIO()
    while piece := file.read(2**20):
        data.write(piece.encode() if isinstance(piece, str) else piece)
        check_size(data.tell(), MAX_BYTES, "bytes")
    return data.getvalue()


def _bytes(source: Any) -> bytes:
    try:
        if isinstance(source, str | os.PathLike):
            path = Path(source).expanduser()
            check_size(path.stat().st_size, MAX_BYTES, "bytes")
            with path.open("rb") as file:
                data = _drain(file)
        elif hasattr(source, "read"):
            data = _drain(source)
        else:
            kind = type(source).__name__
            raise ValueError(f"source must be a path, an open file or a DataFrame, got {kind}")
        if data.startswith(b"\x1f\x8b"):
            data = _drain(gzip.GzipFile(fileobj=io.BytesIO(data)))
    except FileNotFoundError:
        raise MissingFileError(f"{source}: no such file") from None
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"it cannot be read: {getattr(error, 'strerror', 0) or error}") from None
    for start, kind in _FOREIGN.items():
        if data.startswith(start):
            raise ValueError(f"it is {kind}; save it as CSV or xlsx")
    return data


def _encoding(data: bytes, log: Log) -> str:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    even, odd = data[:4000:2], data[1:4000:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 > 4 * low.count(0):
            return name
    if 0 in data[:4000]:
        raise ValueError("it is neither text nor an xlsx workbook")
    with contextlib.suppress(UnicodeDecodeError):
        data.decode()
        return "utf-8"
    import charset_normalizer

    # Detection has little to go on among digits, so the commonest code page wins where it fits.
    unusual = (line for line in io.BytesIO(data) if not line.isascii())
    matches = charset_normalizer.from_bytes(b"".join(itertools.islice(unusual, 50))[:20_000])
    best = matches.best()
    convincing = best and (best.coherence > 0.3 or best.multi_byte_usage > 0.2)
    name = best.encoding if best and convincing and "utf" not in best.encoding else "cp1252"
    log.note(f"The text is not UTF-8 and was read as {name}", "encoding")
    return name


def _text(data: bytes, encoding: str) -> Sheet:
    def lines() -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace")

    check_size(max(data.count(b"\n"), data.count(b"\r")), MAX_ROWS, "rows")
    try:
        sample = list(itertools.islice(filter(str.strip, lines()), _HEAD_ROWS))
    except LookupError:
        raise ValueError(f"{ask('encoding')} must name an encoding, got {encoding!r}") from None
    if sample and sample[0].lstrip().startswith(("<", "{", "[{")):
        raise ValueError("it holds HTML, XML or JSON, not a table; save it as CSV or xlsx")
    # Commas come late because they also mark decimals and thousands.
    counts = {mark: sum(mark in line.strip() for line in sample) for mark in "\t;|,"}
    most = max(counts.values())
    delimiter = next(mark for mark, count in counts.items() if count >= 0.6 * most)
    if most <= 0.2 * len(sample) and sum(len(line.split()) > 1 for line in sample) > 2 * most:
        delimiter = " "

    def produce() -> Iterator[Row]:
        text = map(str.strip, lines()) if delimiter == " " else lines()
        reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
        line = 1
        try:
            for cells in reader:
                if reader.line_num - line >= _MAX_LINES_IN_A_CELL:
                    raise csv.Error("a quotation mark is never closed")
                yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            raise ValueError(f"line {line} is not valid CSV: {error}") from None

    return Sheet("", produce, delimiter)


def _spell(value: Any) -> str:
    """A typed cell as text that reads back to the same value."""
    if isinstance(value, float | np.floating):
        text = "" if value != value else str(value).removesuffix(".0")
        # A fourth decimal keeps the point from passing for a thousands separator.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, datetime.timedelta):
        return f"{_spell(value.total_seconds() / 86_400)} days"
    return str(value)


def _frame(frame: pd.DataFrame) -> Sheet:
    """A DataFrame as `to_csv` would write it: the header on line 1, then the rows."""
    check_size(len(frame), MAX_ROWS, "rows")
    plain = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
    levels = [] if plain else [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    header = [_spell(level.name) for level in levels]
    if header and frame.columns.name:
        header[-1] += f"\\{frame.columns.name}"
    for label in frame.columns:
        header.append(" ".join(map(_spell, label)) if isinstance(label, tuple) else _spell(label))

    def produce() -> Iterator[Row]:
        yield 1, header
        columns = [*levels, *(column for _, column in frame.items())]
        for line, values in enumerate(zip(*columns, strict=True), 2):
            yield line, list(map(_spell, values))

    return Sheet("", produce)


def _workbook(data: bytes, wanted: str | None) -> list[Sheet]:
    import openpyxl

    def spell(cell: Any) -> str:
        if isinstance(cell.value, int | float) and "%" in (cell.number_format or ""):
            literal = '"%' in cell.number_format or "\\%" in cell.number_format
            return f"{decimal.Decimal(repr(cell.value)) * (1 if literal else 100):.15f}%"
        return _spell(cell.value)

    def read(sheet: Any) -> Sheet:
        sheet.reset_dimensions()  # The declared size is often wrong.
        rows = []
        for line, cells in enumerate(sheet.iter_rows(), 1):
            check_size(line, MAX_ROWS, "rows")
            if any(cell.value is not None for cell in cells):
                rows.append((line, list(map(spell, cells))))
        return Sheet(sheet.title, lambda: rows)

    with _damage():
        size = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist())
    check_size(size, MAX_BYTES, "bytes when unpacked")
    with _damage():
        sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
    if wanted is None:
        chosen = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    elif not (chosen := [s for s in sheets if s.title.casefold() == str(wanted).casefold()]):
        names = listing(sheet.title for sheet in sheets)
        raise ValueError(f"{ask('sheet')} must be one of {names}, got {wanted!r}")
    with _damage():
        return [read(sheet) for sheet in chosen]


@contextlib.contextmanager
def _damage() -> Iterator[None]:
    """Silence openpyxl's remarks on styles, and report whatever a broken workbook raises."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        raise ValueError(f"it is not a readable xlsx workbook ({error})") from None
