"""Finding a sheet's table of rates: one rate a row, or a grid of dates against tenors."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..._market.keywords import Keywords
from ..._market.messages import Log, ask, listing
from ..roles import contents, headers, partial_dates
from ..roles.evidence import Column, Evidence
from ..roles.headers import TIMES, Rows
from ..roles.table import TextTable, body, rows_of
from ..sources import check_size
from ..tables import cells, timestamps
from ..tables.sheet import MAX_ROWS, TITLE_ROWS, Sheet
from ..tables.spelling import Spelling
from . import rate_labels
from .rate_labels import tenor

_RATE_WORDS = {"yield", "yields", "rate", "value", "ytm", "par", "zero", "rendite", "mid"}
_OF_OPTIONS = {*headers.STRIKES, "implied_vol", "bid_vol", "ask_vol", "forward", "delta"}
# The columns by role, the role of the labels across a grid, and those labels by position
_Found = tuple[dict[str, Column], str, dict[int, str]]


def with_day(text: str) -> str:
    """A monthly series is dated on the first of each month."""
    return re.sub(r"^((?:19|20)\d\d)[-/M]?(0[1-9]|1[0-2])$", r"\1-\2-01", text)


def _list_columns(header: list[str], below: Rows, keywords: Keywords) -> dict[str, Column]:
    """The columns of a list of rates, known by their headers or else by their cells."""
    found = headers.recognise(header, keywords.columns)
    free = sorted(set(range(len(header))) - headers.user_roles(header, keywords.columns).keys())

    def holding(role: str, test: Callable[[str], Any]) -> list[Column]:
        fit = (i for i in free if cells.mostly(test, [r[i] for r in below[:40] if i < len(r)]))
        return [Column(i, header[i], role, Evidence.CELLS) for i in fit]

    unknown = {i for i in free if header[i]} - {column.position for column in found}
    for i in (i for i in free if not tenor(header[i])):
        if "discount" in (said := rate_labels.kinds(header[i])):
            found.append(Column(i, header[i], "discount", Evidence.RELATED_HEADER))
        elif _RATE_WORDS.intersection(headers.words(header[i])):
            other = len(said & {"forward", "other"})
            found.append(Column(i, header[i], "rate", Evidence.RELATED_HEADER, order=other))
    columns = headers.best(contents.settle(found, below))
    if not columns.keys() & {"rate", "discount"}:
        # Beside maturities and dates, a lone column of numbers holds the rates.
        rates = [c for c in holding("rate", cells.is_number) if c.position in unknown]
        rates = [c for c in rates if "other" not in rate_labels.kinds(c.header)]
        if len(rates) == 1 and {c.role for c in found} - {"date"} == {"maturity"}:
            columns["rate"] = rates[0]
    elif not columns.keys() & set(TIMES):
        columns |= headers.best(holding("maturity", lambda x: not cells.is_number(x) and tenor(x)))
        of_zeros = "discount" in columns or "zero" in headers.words(columns["rate"].header)
        if of_zeros and "date" in columns and "maturity" not in columns:
            columns["expiry"] = columns.pop("date")  # A discount factor's date is its maturity.
    if "maturity" in columns:
        columns |= headers.best(holding("unit", lambda text: cells.time_unit(text.lower())))
    return columns


def _layout(header: list[str], below: Rows, keywords: Keywords) -> _Found | None:
    """The table of rates that this row heads, if any."""
    columns = _list_columns(header, below, keywords)
    named = headers.user_roles(header, keywords.columns)
    labels = {i: x for i, x in enumerate(header) if named.get(i, ("", "rate"))[1] == "rate"}
    tenors = {i: text for i, text in labels.items() if tenor(text)}
    dates = {i: text for i, text in labels.items() if i and timestamps.moment(text)}
    first = [with_day(row[0]) for row in below]
    dated = any(map(timestamps.moment, first[:20]))
    # In a header such as "years:, 0.5, 1", the first cell names the unit of the others.
    unit = cells.time_unit("".join(headers.words(header[0]))) or ""
    if unit and len(tenors) > 1 and dated:
        columns = {}
    timed = columns.keys() & set(TIMES)
    if timed and columns.keys() & {"rate", "discount"} and not (tenors or dates):
        return columns, "", {}
    # Numbers after a date or a maturity are a row of rates, though they could pass for years.
    of_rates = any(map(cells.is_number, tenors.values())) and (
        0 in tenors or any(timestamps.moment(x) or partial_dates.parts(x) for x in header)
    )
    lone_series = list(tenors) == [1] and len(header) == 2 and dated
    if (len(tenors) > 1 or lone_series) and not timed and not of_rates:
        if not any(cells.is_number(text) for row in below[:20] for text in row[min(tenors) :]):
            return None
        # The dates are in the first column, or else in the last before the rates.
        i = 0 if dated else min(tenors) - 1
        dated = dated or any(timestamps.is_written(x) for row in below for x in row[i:][:1])
        axes = {"maturity": Column(0, "", "maturity", unit=unit)}
        if "date" in columns or (dated and min(tenors)):
            axes["date"] = columns.get("date", Column(i, header[i], "date"))
        return axes, "maturity", tenors
    dates_across = dates and len(dates) == sum(bool(text) for i, text in labels.items() if i)
    if dates_across and cells.mostly(tenor, first) and any(map(tenor, first[:2])):
        maturity = columns.get("maturity", Column(0, header[0], "maturity"))
        return {"maturity": maturity, "date": Column(0, "", "date")}, "date", dates
    return None


def read_sheet(sheet: Sheet, keywords: Keywords, kind: str | None, log: Log) -> TextTable:
    """A table with a maturity and a rate on each row, of `kind` if the sheet has several."""
    for start, header in enumerate(rows_of(sheet, stop=TITLE_ROWS)):
        if found := _layout(header, rows_of(sheet, start + 1), keywords):
            break
    else:
        raise ValueError(
            f"found neither columns of maturities and rates nor a row of tenors among "
            f"{listing(sheet.head[0][1])}; pair headers with the roles maturity, rate and date by "
            f"{ask('columns')}, where '#1' is the first column"
        )
    columns, role, across = found
    title, repeats = rows_of(sheet, stop=start), len(across) or 1
    headers.check_mapping(header, keywords.columns)
    lines, block = body(sheet, start, range(len(header)), log)
    check_size(len(lines) * repeats, MAX_ROWS, "cells")
    texts = {key: block[:, c.position].repeat(repeats) for key, c in columns.items()}
    if "unit" in texts:
        texts["maturity"] = texts["maturity"] + " " + texts.pop("unit")
    if across:
        texts[role] = np.tile(np.array(list(across.values()), object), len(lines))
        texts["rate"], columns["rate"] = block[:, list(across)].ravel(), Column(0, "", "rate")
    if "rate" in columns:
        # The unit may stand in the title, among a grid's labels, or in a row below the header.
        positions = list(across) or [columns["rate"].position]
        remarks = [*block[:12, positions].ravel(), *header * bool(across)]
        if any(map(headers.says_percent, [*remarks, *(text for row in title for text in row)])):
            columns["rate"] = columns["rate"]._replace(unit="percent")
    headers.note_roles(columns.values(), [x for i, x in enumerate(header) if i not in across], log)
    spelling = Spelling(sheet, keywords, log)
    table = TextTable(texts, columns, lines.repeat(repeats), title, spelling, bool(across))
    if "maturity" in table:
        kept = rate_labels.one_curve(list(pd.unique(texts["maturity"])), kind, log)
        table = table.select(cells.each(kept.__contains__, texts["maturity"], bool))
    if not len(table):
        raise ValueError("it holds no yields")
    return table


def could_be_curve(sheet: Sheet, keywords: Keywords) -> bool:
    """Tables of options have maturities and rates too, but repeat them, and have more columns."""
    try:
        table = read_sheet(sheet, keywords, "zero", Log())
    except ValueError:
        return False
    header = sheet.head[len(table.title)][1]
    if _OF_OPTIONS & {column.role for column in headers.recognise(header, keywords.columns)}:
        return False
    keys = zip(*(table.get(role) for role in ("date", *TIMES)), strict=True)
    return table.grid or len(set(keys)) > 0.6 * len(table)
