"""Finding the tables of a file, and bringing them to one table with one quote a row."""

from collections.abc import Sequence

from ..._market.keywords import Keywords
from ..._market.messages import Log, ask, listing
from ..roles import headers, titles
from ..roles.headers import STRIKES, TIMES
from ..roles.table import TextTable, readable_sheets, rows_of
from ..tables import cells
from ..tables.sheet import TITLE_ROWS, Sheet
from . import grids, headings, sections


def read_table(sheets: Sequence[Sheet], keywords: Keywords, log: Log) -> TextTable:
    """The quotes of a file, from its one table or from sheets that belong together."""
    found = readable_sheets(sheets, lambda sheet: _read_sheet(sheet, keywords, log), log)
    if len(found) == 1:
        ((name, table),) = found.items()
        _label_by_name(table, name, keywords, log)
    elif (table := headings.join_named(list(found), list(found.values()), log)) is None:
        raise ValueError(f"sheets {listing(found)} all hold quotes; choose one with {ask('sheet')}")
    return table


def _label_by_name(table: TextTable, name: str, keywords: Keywords, log: Log) -> None:
    """Take from a lone sheet's name what its table lacks."""
    facts = titles.heading_facts([[name]])
    if "tenor" in facts and not table.texts.keys() & {*TIMES, "symbol"} and not keywords.expiry:
        table.fill("maturity", facts["tenor"])
        log.note(f"The maturity, {facts['tenor']}, comes from the sheet's name")
    if "pair" in facts and "underlying" not in table:
        table.fill("underlying", facts["pair"])


def _read_sheet(sheet: Sheet, keywords: Keywords, log: Log) -> TextTable:
    rows = rows_of(sheet, stop=TITLE_ROWS)
    for start, row in enumerate(rows):
        below = rows_of(sheet, start + 1)
        if columns := sections.header_columns(row, rows[:start], below, keywords):
            headers.check_mapping(row, keywords.columns)
            _account_for_title(sheet, start, log)
            return sections.read_rows(sheet, start, columns, keywords, log)
    if axes := grids.find_axes(sheet, keywords):
        _account_for_title(sheet, axes.start, log)
        return grids.read_grids(sheet, axes, keywords, log)
    known = [headers.recognise(row, keywords.columns) for row in rows]
    start = max(range(len(rows)), key=lambda i: (len(known[i]), sum(map(bool, rows[i])), -i))
    roles = {column.role for column in known[start]}
    if start + 1 == len(sheet.head) and roles:
        raise ValueError("it has a header but no rows")
    lacking = "vols or prices" if roles & set(STRIKES) else "strikes"
    headless = not roles and any(map(cells.is_number, rows[start]))
    raise ValueError(
        f"{'it seems to have no header: ' * headless}found no column of {lacking} among "
        f"{listing(filter(None, rows[start]), 30)} "
        f"(line {sheet.head[start][0]}); pair headers with roles such as strike, expiry, maturity, "
        f"implied_vol, bid, ask and type by {ask('columns')}, where '#1' is the first column"
    )


def _account_for_title(sheet: Sheet, start: int, log: Log) -> None:
    lines = [line for line, row in sheet.head[:start] if sum(map(cells.is_number, row)) > 2]
    if len(lines) > 3:
        log.warn(
            f"Lines {lines[0]} to {lines[-1]}, above the header, hold a table that is not read"
        )
