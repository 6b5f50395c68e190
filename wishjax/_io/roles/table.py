"""Text with one quote a row and a role for each column: the form that every layout is put in."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..._market.arrays import Floats, Texts
from ..._market.messages import Log, listing
from ..tables import cells
from ..tables.sheet import NumberedRow, Sheet
from ..tables.spelling import Spelling
from .evidence import Column

T = TypeVar("T")
_RULES = "-=:+` "  # What ruled lines and Markdown's code fences are made of


@dataclasses.dataclass
class TextTable:
    texts: dict[str, Texts]
    columns: dict[str, Column]
    line: NDArray[np.int64]
    title: list[list[str]]
    spelling: Spelling
    grid: bool = False
    footer: list[list[str]] = dataclasses.field(default_factory=list)
    sides_guessed: bool = False  # whether only their order tells the calls from the puts

    def __contains__(self, role: str) -> bool:
        return role in self.texts

    def __len__(self) -> int:
        return len(self.line)

    def get(self, role: str) -> Texts:
        """A column's cells, all empty if there is no such column."""
        return self.texts[role] if role in self else constant("", len(self))

    def fill(self, role: str, text: str) -> None:
        """Add a column with one value, which a title gave."""
        self.texts[role] = constant(text, len(self))
        self.columns[role] = Column(0, f"the title's {role}", role)

    def rename(self, role: str, new: str | None) -> None:
        """Give a column another role, or none."""
        texts, column = self.texts.pop(role), self.columns.pop(role, Column(0, "", role))
        if new:
            self.texts[new], self.columns[new] = texts, column._replace(role=new)

    def numbers(self, role: str) -> Floats:
        """A column's values: NaN where blank or absent, infinite where unreadable."""
        if role not in self:
            return np.full(len(self), np.nan)
        return self.spelling.numbers(self.texts[role], self.line)

    def header(self, role: str) -> str:
        return self.columns[role].header if role in self.columns else ""

    def is_certain(self, role: str) -> bool:
        """Whether the user or the layout gave a column this role, so that no guess may move it."""
        return role in self.columns and self.columns[role].certain

    def select(self, index: Any) -> "TextTable":
        texts = {role: values[index] for role, values in self.texts.items()}
        columns, line = dict(self.columns), self.line[index]
        return dataclasses.replace(self, texts=texts, columns=columns, line=line)


def constant(text: str, size: int) -> Texts:
    return np.full(size, text, object)


def stack(tables: Sequence[TextTable]) -> TextTable:
    """One table after another."""
    columns = {role: c for table in reversed(tables) for role, c in table.columns.items()}
    texts = {
        role: np.concatenate([t.get(role) for t in tables])
        for role in dict.fromkeys(role for table in tables for role in table.texts)
    }
    units = {id(t): t.columns["maturity"].unit for t in tables if "maturity" in t.columns}
    if len(set(units.values())) > 1:  # Then each number gets its unit, as in 30days.
        bare = cells.each(cells.is_number, texts["maturity"], bool)
        suffix = np.repeat([units.get(id(t), "") for t in tables], list(map(len, tables)))
        texts["maturity"] = texts["maturity"] + np.where(bare, suffix, "").astype(object)
    line = np.concatenate([table.line for table in tables])
    return dataclasses.replace(tables[0], texts=texts, columns=columns, line=line)


def fill_down(texts: Texts) -> Texts:
    """Repeat each value through the empty cells below it, as merged cells mean."""
    return texts[np.maximum.accumulate(np.where(texts != "", np.arange(len(texts)), 0))]


def is_comment(row: list[str]) -> bool:
    """Whether a row starts with #, other than as a spreadsheet's error value or as in #17."""
    if sum(map(bool, row)) == 1:
        return row[0].startswith("#")
    return row[0].startswith("#") and not re.fullmatch(r"#(N/A.*|[A-Z/0_]+[!?]|\d+|#{3,})", row[0])


def data_rows(sheet: Sheet, start: int, log: Log) -> Iterator[NumberedRow]:
    """The rows below row `start`, without comments and ruled lines."""
    comments, say = [], log.note
    for line, row in sheet.rows(sheet.head[start][0]):
        if is_comment(row) and row != sheet.head[start][1]:
            comments.append(line)
            if row[0][1:2].strip("# ") and any(map(cells.is_number, row[1:])):
                say = log.warn  # It may be a row whose label starts with #.
        elif row[0].strip(_RULES) or "".join(row).strip(_RULES):
            yield line, row
    if comments:
        say(f"Skipped the comments, which start with #, on line {listing(comments)}")


def pick(line: int, row: list[str], width: int, positions: list[int], delimiter: str) -> list[str]:
    """Some cells of a row whose header has `width` cells."""
    # A stray delimiter shifts every cell after it. A workbook's cells cannot shift.
    if delimiter and any(row[width:]) and sum(map(cells.is_number, row)) > 1:
        raise ValueError(
            f"line {line} has {len(row)} cells but the header has {width}; add the missing "
            f"header, or put quotation marks round cells that hold {delimiter!r}"
        )
    row = row + [""] * (width - len(row))
    return [row[position] for position in positions]


def body(
    sheet: Sheet, start: int, positions: Iterable[int], log: Log
) -> tuple[NDArray[np.int64], Texts]:
    """The line numbers and the chosen cells of the rows below the header, which is row `start`."""
    header, positions = sheet.head[start][1], list(positions)
    lines, flat = [], []
    for line, row in data_rows(sheet, start, log):
        if row != header:
            lines.append(line)
            flat += pick(line, row, len(header), positions, sheet.delimiter)
    if not lines:
        raise ValueError("it has a header but no rows")
    return np.array(lines), np.array(flat, object).reshape(len(lines), -1)


def readable_sheets(sheets: Sequence[Sheet], read: Callable[[Sheet], T], log: Log) -> dict[str, T]:
    """What `read` gives for each sheet that it does not refuse, by name. There must be one."""
    found, errors = {}, []
    for sheet in sheets:
        try:
            found[sheet.name] = read(sheet)
        except ValueError as error:
            errors.append(f"sheet {sheet.name}: {error}" if len(sheets) > 1 else str(error))
    if not found:
        raise ValueError("; ".join(errors[:3]))
    for error in errors:
        log.note(f"Skipped {error.split(';')[0]}")
    return found


def rows_of(sheet: Sheet, start: int | None = None, stop: int | None = None) -> list[list[str]]:
    """Some of the first rows."""
    return [row for _, row in sheet.head[start:stop]]
