"""Tables with one strike a row. A sheet may hold several, one below another."""

import collections
import itertools
import re
from collections.abc import Sequence

import numpy as np

from ..._market.keywords import Keywords
from ..._market.messages import Log, listing
from ..roles import contents, headers, symbols
from ..roles.evidence import Column
from ..roles.headers import QUOTES, STRIKES, TIMES
from ..roles.table import TextTable, data_rows, pick, rows_of
from ..tables import cells
from ..tables.sheet import HEAD_ROWS, Sheet
from ..tables.spelling import Spelling
from . import headings, sides

_KEYS = {*STRIKES, "symbol", "delta"}
_DIGIT = re.compile(r"\d")


class _Section:
    """The rows under one heading. Only the cells of `columns` are kept."""

    def __init__(self, header: list[str], columns: list[Column], heading: list[list[str]]) -> None:
        self.header, self.columns, self.heading = header, columns, heading
        self.lines, self.flat = list[int](), list[str]()
        self.positions = [column.position for column in self.columns]
        self.width = len(self.header) + (len(self.header) in self.positions)
        self._keys = [c.position for c in self.columns if c.role in _KEYS]
        self._quotes = [c.position for c in self.columns if c.role in QUOTES]

    def plainly_holds(self, row: list[str]) -> bool:
        """A quick test that nearly all rows of quotes pass, and no header or heading."""
        key, quote = self._keys[0], self._quotes[0]
        filled = len(row) > max(key, quote) and row[quote][:1].isdigit()
        return filled and bool(_DIGIT.search(row[key]))

    def may_hold(self, row: list[str]) -> bool:
        """Whether a row has a strike or a quote, so is not mere text."""
        keys, quotes = ([row[i] for i in own if i < len(row)] for own in (self._keys, self._quotes))
        if any(cells.is_number(text) or symbols.parse(text) for text in keys):
            return True
        return any(map(cells.is_number, quotes)) and sum(map(bool, row)) > min(2, self.width - 1)


def _may_be_header(row: list[str], keywords: Keywords) -> list[Column]:
    # A header may share its row with a few numbers of another table. A row with a number for each
    # label is a title, as in "Bid,99,Ask,101".
    numbers = sum(map(cells.is_number, row))
    if numbers >= max(2, sum(map(bool, row)) - numbers + len(keywords.columns or ())):
        return []
    found = headers.recognise(row, keywords.columns)
    labels_only = len(found) > 1 and numbers < max(2, len(found) - 1)
    return found if labels_only and any(column.role in QUOTES for column in found) else []


def header_columns(
    row: list[str], above: Sequence[list[str]], below: Sequence[list[str]], keywords: Keywords
) -> list[Column]:
    """The columns of a table of quotes whose header is `row`; none if it is no such header."""
    if not (found := _may_be_header(row, keywords)):
        return []
    if below and below[0] != row and _is_label_row(below[0], keywords):
        return []  # It is the upper of two rows, as in "Calls, Strike, Puts" above the fields.
    # A cell merged over two rows of header, as Strike often is, has its text in the upper one.
    for column in headers.recognise(above[-1] if above else [], keywords.columns):
        empty = column.position < len(row) and not row[column.position]
        found += [column] if empty and column.role in ("strike", *TIMES) else []
    below = list(itertools.takewhile(lambda x: x == row or not _is_label_row(x, keywords), below))
    shift = _unnamed_first_column(row, below)
    found = contents.settle([c._replace(position=c.position + shift) for c in found], below)
    roles = collections.Counter(column.role for column in found)
    wanted = {
        "type": max(roles[role] for role in QUOTES) == 1,
        "symbol": True,
        "delta": not roles.keys() & _KEYS,
        "date": not roles.keys() & {"expiry", "symbol"},
        "spot": not roles["forward"],
    }
    for column in contents.unnamed([""] * shift + row, below, keywords.columns):
        # Without maturities, dates under an unknown header could as well be the expiries.
        unclear = column.role == "date" and column.header and not roles["maturity"]
        found += [column] if wanted[column.role] and not (roles[column.role] or unclear) else []
    roles = {column.role for column in found}
    if roles & {*STRIKES, "symbol"}:
        # Beside strikes, deltas serve only to find the forwards of a table that has nothing else.
        needed = not roles & {"spot", "forward", "bid", "price", "last"}
        greeks = [c._replace(role="greek_delta") for c in found if c.role == "delta" and needed]
        found = [column for column in found if column.role != "delta"] + greeks[:1]
    return found if roles & _KEYS and roles & set(QUOTES) else []


def _is_label_row(row: list[str], keywords: Keywords) -> bool:
    return sum(text[:1].isalpha() for text in row) > 2 and bool(_may_be_header(row, keywords))


def _unnamed_first_column(header: list[str], below: Sequence[list[str]]) -> int:
    """1 if each row starts with a cell that the header lacks: an empty one, or a row number."""
    rows = [row for row in below if sum(map(bool, row)) > 2]
    named = max(i for i, text in enumerate(header) if text) + 1
    if {*map(len, rows)} != {len(header) + 1} or not any(row[named] for row in rows):
        return 0
    first = [row[0] for row in rows]
    counted = len(rows) > 4 and first == [str(i + 1) for i in range(len(rows))]
    return int(counted or not any(first))


def _split(
    sheet: Sheet, start: int, columns: list[Column], keywords: Keywords, log: Log
) -> tuple[list[_Section], list[list[str]]]:
    """The sections from the header in row `start` on, and the text below the last."""
    rows = data_rows(sheet, start, log)
    section = _Section(sheet.head[start][1], columns, rows_of(sheet, stop=start))
    sections, heading, text_lines = [section], [], []
    known = {tuple(section.header): columns}
    while item := next(rows, None):
        line, row = item
        if not section.plainly_holds(row):
            if tuple(row) not in known and _is_label_row(row, keywords):
                rows, ahead = itertools.tee(rows)
                below = [own for _, own in itertools.islice(ahead, HEAD_ROWS)]
                del ahead  # It would hold on to every later row.
                known[tuple(row)] = header_columns(row, heading, below, keywords)
            if known.get(tuple(row)):
                if row != section.header:
                    sections.append(section := _Section(row, known[tuple(row)], []))
                continue
            if not section.may_hold(row):
                heading.append(row)
                text_lines.append(line)
                continue
        if heading:
            if section.lines:
                sections.append(section := _Section(section.header, section.columns, []))
            section.heading, heading = section.heading + heading, []
        section.lines.append(line)
        section.flat += pick(line, row, section.width, section.positions, sheet.delimiter)
    if text_lines:
        log.note(f"Line {listing(text_lines)} has no strike or quote, and is read as a heading")
    return [section for section in sections if section.lines], heading


def read_rows(
    sheet: Sheet, start: int, columns: list[Column], keywords: Keywords, log: Log
) -> TextTable:
    """All the tables from the header in row `start` on, as one."""
    sections, footer = _split(sheet, start, columns, keywords, log)
    if not sections:
        raise ValueError("it has a header but no rows")
    spelling, tables = Spelling(sheet, keywords, log), []
    for section in sections:
        block = np.array(section.flat, object).reshape(len(section.lines), -1)
        texts = dict(zip(section.columns, block.T, strict=True))
        blank = TextTable({}, {}, np.array(section.lines), section.heading, spelling)
        tables += sides.tables(blank, texts, section.header, log)
    table = headings.join_sections(tables, rows_of(sheet, stop=start), log)
    table.footer = footer
    for row in sections[0].heading[start:]:  # Just below the header there may be a row of units.
        for role, column in table.columns.items():
            if headers.says_percent("".join(row[column.position :][:1])) and role != "maturity":
                table.columns[role] = column._replace(unit="percent")
    used = {column for each in tables for column in each.columns.values()}
    # A table of calls and puts records only one side's column for each role, so add the other.
    sided = {column.role for column in used if column.side}
    best = {(c.role, c.side): c for c in reversed(sections[0].columns)}
    used |= {column for (role, side), column in best.items() if side and role in sided}
    headers.note_roles(used, sections[0].header, log)
    return table
