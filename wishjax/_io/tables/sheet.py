"""Rows of text: the form that every file format is brought to."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator

from ..sources import check_size

MAX_ROWS = 2_000_000
MAX_COLUMNS = 16_384
HEAD_ROWS = 300
TITLE_ROWS = 100  # A header must be among this many rows.
_PADDING = " \t\r\n\xa0\u202f\u200b\u200e\u200f\ufeff\x1a\x00"
NumberedRow = tuple[int, list[str]]


@dataclasses.dataclass
class Sheet:
    """Rows of text with their line numbers, produced afresh on each pass to save memory."""

    name: str
    produce: Callable[[], Iterable[NumberedRow]]
    delimiter: str = ""

    def __post_init__(self) -> None:
        self.head = list(itertools.islice(self.rows(), HEAD_ROWS))

    def rows(self, after: int = -1) -> Iterator[NumberedRow]:
        """The rows past a line that are not empty, with their cells trimmed."""
        for line, raw in self.produce():
            check_size(line, MAX_ROWS, "rows")
            check_size(len(raw), MAX_COLUMNS, "columns")
            if line > after and any(cells := [cell.strip(_PADDING) for cell in raw]):
                yield line, cells
