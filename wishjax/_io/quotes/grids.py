"""Grids of maturities against strikes, moneyness or deltas, either way round."""

import itertools
import operator
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._market.arrays import DAY, Texts
from ..._market.conventions.currency_pairs import pairs_in
from ..._market.keywords import Keywords
from ..._market.messages import Log, ask
from ..roles import contents, delta_labels, headers, partial_dates, titles
from ..roles.delta_labels import by_delta
from ..roles.evidence import Column
from ..roles.headers import STRIKES, TIMES
from ..roles.table import TextTable, body, fill_down, rows_of
from ..sources import check_size
from ..tables import cells, timestamps
from ..tables.frames import spell
from ..tables.sheet import MAX_ROWS, TITLE_ROWS, Sheet
from ..tables.spelling import Spelling
from . import headings

_LEVELS = *titles.LEVELS, "discount", "forward_points"
_MARGINS = *TIMES, "date", "underlying", *_LEVELS
_STRIKE_AXES = *STRIKES, "delta"
_FIELDS = {"mid", "bid", "ask", "offer", "spread"}


def _is_time(text: str) -> bool:
    """A tenor or a date, but not a number that might be a strike."""
    if cells.is_number(text) and not re.fullmatch(r"\d{8}", text):
        return False
    return bool(cells.tenor(text) or timestamps.moment(text) or partial_dates.parts(text))


def _named(text: str) -> tuple[Column | None, str]:
    """The axis and the value of a label such as K=90 or 90% Moneyness. IV_90 names no axis."""
    # In K1 and Strike 2 the digit only counts the columns.
    match = re.fullmatch(r"([^=:]+?) *[=:] *(.+)|(\D+?)[ _]?(-?\d.+)", text[:80])
    if match:
        name, value = match[1] or match[3], match[2] or match[4]
    elif match := re.fullmatch(r"([\d.]+%) ?(\D+)", text[:80]):
        value, name = match.groups()
    else:
        return None, text
    if offset := re.fullmatch(r"ATM ?([-+]) ?([\d.]+%)", text, re.I):
        return None, offset[1] + offset[2]
    column = next(iter(headers.recognise([name])), None)
    if column and column.role in (*STRIKES, *TIMES):
        return column, value
    # R puts an X before a name that starts with a digit.
    of_vols = name == "X" or (column and column.role == "implied_vol" and not column.side)
    return None, value if of_vols and _is_plain_label(value) else text


def _without_names(labels: Sequence[str]) -> tuple[Column | None, Texts]:
    """The axis that the labels name, if any, and their values."""
    if by_delta(labels):
        return None, np.array(labels, object)
    axes, values = zip(*map(_named, labels), strict=True)
    return next(filter(None, axes), None), np.array(values, object)


def _is_plain_label(text: str) -> bool:
    return cells.is_number(text) or _is_time(text) or text.upper() == "ATM"


def _is_any_label(text: str) -> bool:
    return _is_plain_label(_named(text)[1]) or delta_labels.label(text) is not None


def _corner(text: str) -> list[Column | None]:
    """The roles that a corner such as "Strike \\ Expiry" gives to the rows and the columns."""
    whole = headers.recognise([text])
    parts = [text] if whole else re.split(r"[\\/|]| vs\.? | x ", text, maxsplit=1)
    found = [next(iter(headers.recognise([part.strip()])), None) for part in (*parts, "")]
    return [c if c and c.role in (*TIMES, *_STRIKE_AXES, "date") else None for c in found[:2]]


def _times_run_down(
    down: Sequence[str], across: Sequence[str], named: Column | None, named_across: Column | None
) -> bool:
    """`named` is what the rows are said to be, and `named_across` what the columns are."""
    if by_delta(across) or by_delta(down):
        return by_delta(across)
    in_years = named is not None and named.unit and cells.mostly(timestamps.moment, down)
    timed_across = named_across.role in TIMES if named_across else cells.mostly(_is_time, across)
    timed_down = cells.mostly(_is_time, down) or (named and named_across and named.role in TIMES)
    if (in_years and not named_across) or (timed_down and timed_across):
        raise ValueError("it has dates or tenors both ways and no strikes, as yield curves do")
    if named_across:
        return not timed_across
    for labels, answer in ((down, True), (across, False)):
        if cells.mostly(_is_time, labels):
            return answer
    for labels, answer in ((down, False), (across, True)):
        if cells.mostly(lambda text: "%" in text, labels):
            return answer
    if named:
        return named.role not in _STRIKE_AXES
    # The longest maturity is many times the shortest, while strikes stay within a factor of 3.
    spans = []
    for labels in (down, across):
        values = [value for value in map(cells.number, labels) if 0 < value < np.inf] or [1]
        spans.append(max(values) / min(values))
    if min(spans) < 3 and max(spans) > 2 * min(spans):
        return spans[0] > spans[1]
    raise ValueError(
        "nothing tells the grid's strikes from its maturities; name its first column with "
        f"{ask('columns')}, as '#1' to strike or to days. If it holds prices and not vols, also "
        f"pass {ask('values')}"
    )


def _spread_right(row: Sequence[str], size: int) -> list[str]:
    """A row of merged cells, with each text repeated over the columns that it spans."""
    texts = ["" if text.startswith("Unnamed") else text for text in [*row, *[""] * size][:size]]
    return list(fill_down(np.array(texts, object)))


def _header(sheet: Sheet, start: int) -> tuple[list[str], int]:
    """The header and its last row. A delta may have Butterfly above it, or Bid and Ask below."""
    header = sheet.head[start][1]
    if start and sum(bool(re.fullmatch(r"\d\d ?(d|Δ|delta)?", text, re.I)) for text in header) > 1:
        above = _spread_right(sheet.head[start - 1][1], len(header))
        joined = [f"{lower} {upper}" for lower, upper in zip(header, above, strict=True)]
        found = {i: delta_labels.label(joined[i]) for i, x in enumerate(header) if x[:1].isdigit()}
        if len({own.kind for own in found.values() if own} - {"", "atm"}) > 1:
            header = [joined[i] if found.get(i) else x or above[i] for i, x in enumerate(header)]
    below = sheet.head[start + 1][1] if start + 1 < len(sheet.head) else []
    if below and not any(below[1:]) and _corner(below[0])[0] and _corner(header[0])[0]:
        # pandas names the columns in the corner, and the rows below it.
        return [f"{below[0]}\\{header[0]}", *header[1:]], start + 1
    if not by_delta(header) or sum(text.lower() in _FIELDS for text in below) < 2:
        return header, start
    rows = itertools.zip_longest(header, _spread_right(header, len(below)), below, fillvalue="")
    joined = [f"{own} {x}" if x.lower() in _FIELDS else x or upper for upper, own, x in rows]
    return joined, start + 1


class Axes(NamedTuple):
    start: int  # the header's first row
    last: int  # and its last
    header: list[str]
    across: list[int]  # the columns that hold the grid
    position: int  # the column that labels its rows
    margins: dict[str, Column]  # the other columns that have a role
    down: list[str]  # the first rows' labels


def _axes(sheet: Sheet, start: int, keywords: Keywords) -> Axes | None:
    """The axes of the grid whose header is row `start`, if it is one."""
    header, last = _header(sheet, start)
    sample = rows_of(sheet, last + 1)
    deltas, (axes, values) = by_delta(header), zip(*map(_named, header), strict=True)
    labels = map(delta_labels.label, header) if deltas else map(_is_plain_label, values)
    # A lone cell such as "Expiry: 2024-06-21" is part of a title, since an axis has several labels.
    names = [axis and axis.role for axis in axes]
    taken = {names.index(name) for name in set(names) if name and names.count(name) == 1}
    taken |= headers.user_roles(header, keywords.columns).keys()
    across = [i for i, label in enumerate(labels) if label and i not in taken]
    if across[:1] == [0] and timestamps.is_written(header[0]) and not _is_time(header[across[-1]]):
        del across[0]  # The corner holds the quote date.
    repetitive = len({header[i] for i in across}) < len(across) / 2 and not deltas
    if len(across) < 2 or repetitive or not sample:
        return None
    found = [c for c in headers.recognise(header, keywords.columns) if c.position not in across]
    margins = headers.best(contents.settle(found, sample))
    named = next((margins[role] for role in (*_STRIKE_AXES, *TIMES) if role in margins), None)
    # If no header names the rows' labels, they are in the nearest free column on the left.
    levels = {c.position for c in found if c.role in _MARGINS and c.role != "date"}
    free = max(set(range(across[0])) - levels, default=across[0] - 1)
    if (position := named.position if named else free) < 0:
        return None
    down = [row[position] for row in sample if len(row) > max(across[0], position)]
    if not any(map(_is_any_label, down[:8])):
        return None
    # A number above dates or words is no label, but a fact such as the spot.
    first = [text for row in sample[:8] for text in row[across[0] :][:1]]
    across = across[1:] if cells.mostly(lambda text: not cells.is_number(text), first) else across
    return Axes(start, last, header, across, position, margins, down)


def find_axes(sheet: Sheet, keywords: Keywords) -> Axes | None:
    """The axes of the sheet's first grid."""
    starts = range(len(sheet.head[:TITLE_ROWS]))
    return next(filter(None, (_axes(sheet, start, keywords) for start in starts)), None)


def read_grids(sheet: Sheet, axes: Axes, keywords: Keywords, log: Log) -> TextTable:
    """The grid with these axes, and those below it."""
    names, tables = [], []
    for part in (parts := _parts(sheet, axes)):
        if not (own := find_axes(part, keywords)):
            log.warn(f"The table from line {part.head[0][0]} is no grid, and is not read")
            continue
        # Only the first grid's notes are kept, or each day's would grow with the file.
        tables.append(_read_grid(part, own, keywords, Log([], log.warnings) if tables else log))
        heading = filter(None, itertools.chain(*tables[-1].title))
        names.append(" | ".join(heading) or own.header[own.position])
    if not tables:
        raise ValueError("it has a header but no rows")
    if len(tables) > 1 and (joined := headings.join_named(names, tables, log)) is not None:
        return joined
    if len(tables) > 1:
        log.warn(
            f"No heading tells the {len(tables)} grids apart, so only the first is read; the "
            f"others start on line {parts[1].head[0][0]}"
        )
    return tables[0]


def _parts(sheet: Sheet, axes: Axes) -> list[Sheet]:
    """The sheet cut into one for each grid, with the rows above its header."""
    rows, start = list(sheet.rows()), axes.start
    position, columns, header = axes.position, operator.itemgetter(*axes.across), rows[start][1]
    padded = [row + [""] * (len(axes.header) - len(row)) for _, row in rows]
    repeats = [columns(row) == columns(padded[start]) for row in padded]
    quoted = [
        not repeat and any(columns(row)) and _is_any_label(row[position])
        for row, repeat in zip(padded, repeats, strict=True)
    ]
    cuts, end = [0], 0  # `end` is the row after the last of quotes
    for i, row in enumerate(padded[axes.last + 1 :], axes.last + 1):
        if quoted[i]:
            end = i + 1
        elif end > cuts[-1] and sum(map(_is_any_label, row)) > 1:
            margin = any(c.role in _LEVELS for c in headers.recognise([row[position]]))
            margin &= row[position] != header[position]
            continued = rows[i][1] == header and end == i
            if (repeats[i] or sum(quoted[i + 1 : i + 4]) > 1) and not margin and not continued:
                cuts.append(end)
    spans = itertools.pairwise([*cuts, len(rows)])
    return [Sheet(sheet.name, rows[begin:stop].copy, sheet.delimiter) for begin, stop in spans]


def _is_history(title: list[list[str]], dates: list[str], named: Column | None) -> bool:
    """Whether the dates down a grid are those of the quotes, not expiries."""
    dated = cells.mostly(lambda text: _is_time(text) and timestamps.moment(text), dates)
    if not dated or (named and named.role != "date"):
        return False
    if named and "tenor" in titles.heading_facts(title):
        return True
    readings = ([timestamps.moment(text, order) for text in dates] for order in (False, True))
    steps = [np.diff(np.unique([np.datetime64(t.date()) for t in own if t])) for own in readings]
    return any(len(own) > 5 and own.max() <= 5 * DAY for own in steps)


def _read_grid(sheet: Sheet, axes: Axes, keywords: Keywords, log: Log) -> TextTable:
    start, last, header, across, position, margins, down = axes
    title = rows_of(sheet, stop=start)
    if timestamps.is_written(header[position]):
        title.insert(0, ["date", header[position]])
    named_across, labels = _without_names([header[i] for i in across])
    named_down, values = _without_names(down)
    down, (first, second) = list(values), _corner(header[position])
    named = next((c for c in margins.values() if c.position == position), named_down or first)
    times_down = _times_run_down(down, list(labels), named, named_across)
    headers.check_mapping(header, keywords.columns)

    # Either name in the corner may be that of either axis, and so may a label above the header.
    above = [c for row in title[-1:] if sum(map(bool, row)) < 3 for c in headers.recognise(row)]
    names = [column for column in (named, named_down, named_across, second, *above) if column]
    strike = next((c for c in names if c.role in _STRIKE_AXES), Column(0, "", "strike"))
    if by_delta(list(labels)) or by_delta(down):
        strike = Column(0, "", "delta")
    time = next((c for c in names if c.role in TIMES), Column(0, "", "maturity"))
    if times_down and _is_history([*title, [sheet.name]], down, named):
        time = Column(0, header[position], "date")
    down_axis, across_axis = (time, strike) if times_down else (strike, time)

    lines, block = body(sheet, last, range(len(header)), log)
    check_size(len(lines) * len(across), MAX_ROWS, "cells")
    table = TextTable({}, {}, lines, title, Spelling(sheet, keywords, log), grid=True)
    roles = [headers.recognise([text]) for text in block[:, position]]
    quoted = np.array([not (r and r[0].role in _MARGINS) for r in roles], bool)
    quoted &= (block[:, across] != "").any(axis=1)
    for i in (i for i, x in enumerate(block[:3, position]) if times_down and not _is_any_label(x)):
        # Strikes may stand under their percentages of the spot, or the other way round.
        numbers, line = table.spelling.numbers, lines[[i] * len(across)]
        ratios = numbers(block[i, across], line) / numbers(labels, line)
        ratios = ratios[np.isfinite(ratios)]
        if len(ratios) > 1 and np.ptp(ratios) < 0.002 * ratios.min():
            quoted[i] = False
            log.note(f"Line {lines[i]} gives the labels again, in another unit")
            if all("%" in text for text in labels):
                title.append(["spot", spell(np.median(ratios))])
    shape = (int(quoted.sum()), len(across))

    def add(column: Column, texts: np.ndarray) -> None:
        sample = [[text] for text in texts.ravel()[:300]]
        for settled in contents.settle([column._replace(position=0)], sample):
            if settled.role not in table:
                table.texts[settled.role] = np.broadcast_to(texts, shape).ravel()
                table.columns[settled.role] = settled

    add(down_axis, cells.each(lambda x: _named(x)[1], block[quoted, position], object)[:, None])
    add(across_axis, labels)
    for column in margins.values():
        if column.role in _MARGINS and column.position != position:
            texts = block[quoted, column.position]
            once = column.role in ("date", "spot", "underlying") or (texts[1:] == "").all()
            add(column, (fill_down(texts) if once else texts)[:, None])
    if title and len({p for text in title[-1] for p in pairs_in(text)}) > 1:
        pairs = _spread_right(title[-1], len(header))
        add(Column(0, "pair", "underlying"), np.array([pairs[i] for i in across], object))
    for row in [*title, *map(list, block[~quoted])]:
        row = row + [""] * len(header)
        for column in headers.recognise([row[position]]):
            texts = np.array([row[i] for i in across], object)
            lone_date = column.role == "date" and np.count_nonzero(texts) == 1
            if column.role in _MARGINS and texts[1:].any() and not lone_date:
                add(column, texts)
            elif column.role in _MARGINS and texts[0] and row[: len(header)] not in title:
                title.append([row[position], texts[0]])
    role = "price" if keywords.values == "prices" else "implied_vol"
    table.texts[role] = block[quoted][:, across].ravel()
    table.columns[role] = Column(0, header[position] if not named else "", role)
    table.line = np.repeat(lines[quoted], len(across))
    tenor = titles.heading_facts(title).get("tenor")
    if time.role == "date" and tenor and not table.texts.keys() & set(TIMES):
        table.fill("maturity", tenor)  # A history has one maturity.
    log.note(f"Read as a grid with each {down_axis.role.replace('_', ' ')} on a row")
    for i in range(position + 1, len(header)):
        if cells.is_blank(header[i]) and cells.mostly(cells.is_number, block[quoted, i]):
            log.warn(f"Column {i + 1} has numbers but no label, and is not read")
    others = [text for i, text in enumerate(header) if i != position and i not in across]
    headers.note_roles(table.columns.values(), others, log)
    return table
