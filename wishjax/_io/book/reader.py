"""Reading a book. No row is ever dropped: one that cannot be valued is an error."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._contracts.base import Contract
from ..._contracts.snapshot import Snapshot
from ..._contracts.valuation.fixings import dated
from ..._market.keywords import Keywords
from ..._market.messages import Log, listing
from ..sources import naming
from ..tables.loading import load
from .columns import book_table
from .products import NAMES, PRODUCTS
from .row import Row, items

_MOST_FAULTS = 10


class Holding(NamedTuple):
    """A row of the book: so many of one contract."""

    line: int
    label: str
    product: str
    quantity: float
    contract: Contract


def read_book(path: Path, snapshot: Snapshot, keywords: Keywords, log: Log) -> list[Holding]:
    """The holdings, checked against the snapshot's date and spot. Its model is not used."""
    with naming(path), np.errstate(all="ignore"):
        sheet, *others = load(path, keywords, log)
        if others:
            names = listing(each.name for each in (sheet, *others))
            raise ValueError(f"it has the sheets {names}; choose one with --sheet")
        table = book_table(sheet, keywords, log)
        times = (text for role in ("expiry", "start", "dates") for text in table.get(role))
        table.spelling.study_dates(item for text in times for item in items(text))
        book, faults = [], []
        for index in range(len(table)):
            row = Row(table, index, snapshot)
            try:
                book.append(_holding(row, "quantity" in table))
            except ValueError as error:
                faults.append(f"line {row.line}: {str(error).removeprefix(f'line {row.line}: ')}")
        if faults:
            more = [f"and {len(faults) - _MOST_FAULTS} more lines"] * (len(faults) > _MOST_FAULTS)
            raise ValueError("\n  ".join(faults[:_MOST_FAULTS] + more))
    return book


def _holding(row: Row, has_quantities: bool) -> Holding:
    product = row.word("product", NAMES)
    row.need(*["quantity"] * has_quantities)
    quantity, contract = row.number("quantity", 1.0) or 0.0, PRODUCTS[product](row)
    if row.unread:
        idle = listing(sorted(map(row.table.header, row.unread)))
        raise ValueError(f"{idle} would have no effect on this {product}, so leave it empty")
    dated(contract, row.snapshot)
    return Holding(int(row.line), row.label, product, quantity, contract)
