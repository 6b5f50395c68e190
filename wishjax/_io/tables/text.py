"""Delimited text, in any encoding and with any delimiter."""

import contextlib
import csv
import io
import itertools
import json
import re
import statistics
from collections.abc import Iterator

from ..._market.messages import Log, ask
from ..sources import check_size
from .json_records import read_json
from .sheet import HEAD_ROWS, MAX_ROWS, NumberedRow, Sheet

_MAX_LINES_IN_A_CELL = 4


def _detect_encoding(data: bytes, log: Log) -> str:
    if (name := json.detect_encoding(data)) in ("utf-8-sig", "utf-16", "utf-32"):
        return name  # It starts with a byte order mark.
    even, odd = data[:4000:2], data[1:4000:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 > 4 * low.count(0):
            return name
    # Exports of fixed width pad their text with zero bytes, but have no other such codes.
    if 0 in data[:4000] and re.search(rb"[\x01-\x08]", data[:4000]):
        raise ValueError("it is neither text, a workbook nor Parquet")
    with contextlib.suppress(UnicodeDecodeError):
        data.decode()
        return "utf-8"
    import charset_normalizer

    # A file of digits gives the detector little to go on, so in doubt take Windows' Western code.
    unusual = (line for line in io.BytesIO(data) if not line.isascii())
    matches = charset_normalizer.from_bytes(b"".join(itertools.islice(unusual, 50))[:20_000])
    best = matches.best()
    convincing = best and (best.coherence > 0.3 or best.multi_byte_usage > 0.2)
    name = best.encoding if best and convincing and "utf" not in best.encoding else "cp1252"
    log.note(f"The text is not UTF-8 and was read as {name}", "encoding")
    return name


def _delimiter(sample: list[str]) -> str:
    sample = [re.sub(r'"[^"]*"', "x", line.strip()) for line in sample]
    counts = {mark: sum(mark in line for line in sample) for mark in "\t;|,"}
    most = max(counts.values())
    if most <= 0.2 * len(sample) and sum(len(line.split()) > 1 for line in sample) > 2 * most:
        return " "
    # Commas come last because they also mark decimals and thousands.
    *rarer, last = [mark for mark, count in counts.items() if count >= 0.6 * most]
    for mark in rarer:
        # A mark that the header lacks is no delimiter but part of the cells, as in ABC|20240419.
        first = next((i for i, line in enumerate(sample) if mark in line), 0)
        marks = [line.count(last) for line in sample]
        above = marks[first - 1] if first else 0
        if not (above == statistics.mode(marks or [0]) > 1 and above in marks[first : first + 3]):
            return mark
    return last


def read_text(data: bytes, encoding: str | None, log: Log) -> Sheet:
    encoding = encoding or _detect_encoding(data, log)

    def lines() -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace")

    check_size(max(data.count(b"\n"), data.count(b"\r")), MAX_ROWS, "rows")
    try:
        sample = list(itertools.islice(filter(str.strip, lines()), HEAD_ROWS))
    except LookupError:
        raise ValueError(f"{ask('encoding')} must name an encoding, got {encoding!r}") from None
    start = "".join(line[:200] for line in sample[:3]).lstrip("\ufeff \t")
    if re.match(r'(?:(?:```|//).*\n)?[\[\s]*\{\s*["}]|\[\s*\]\s*$', start):
        return read_json("".join(lines()).lstrip("\ufeff"), log)
    if re.match(r"<(\?xml|!doctype|html|table|meta|head|body|div)", start, re.I):
        raise ValueError("it holds HTML or XML, not a table; save it as CSV or xlsx")
    delimiter = _delimiter(sample)

    def produce() -> Iterator[NumberedRow]:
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
