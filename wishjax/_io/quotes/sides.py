"""Rows that hold several options: a call beside its put, or whole tables side by side."""

import collections
import dataclasses

import numpy as np

from ..._market.arrays import Texts
from ..._market.messages import Log, ask
from ..roles import headers, titles
from ..roles.evidence import Column
from ..roles.headers import QUOTES, TIMES
from ..roles.table import TextTable, constant, fill_down, stack


def _copies(columns: list[Column]) -> list[list[Column]]:
    """For each role and side, the columns with the best claim to it, from left to right."""
    groups = collections.defaultdict(list)
    for column in columns:
        same = groups[column.role, column.side]
        if not same or (same[0].evidence, same[0].order) == (column.evidence, column.order):
            same.append(column)
    # Where LAST and Last both repeat, they are two fields and not four sides.
    alike = [[c for c in same if c.header == same[0].header] for same in groups.values()]
    return [own if own[1:] else same for own, same in zip(alike, groups.values(), strict=True)]


def tables(
    blank: TextTable, texts: dict[Column, Texts], header: list[str], log: Log
) -> list[TextTable]:
    """A table with one option a row for each repeat of the headers.

    `blank` has the lines and the title, and `texts` the cells, the best claim to each role first.
    """
    copies = _copies(list(texts))
    quotes = [same for same in copies if same[0].role in QUOTES]
    # Bids and asks are the quotes if there are any, so they tell how many options a row holds.
    lead = max([same for same in quotes if same[0].role in ("bid", "ask")] or quotes, key=len)
    count = len(lead)
    if count > 1 and any(same[0].role == "type" and not same[1:] for same in copies):
        names = ", ".join(same[0].header for same in quotes if same[1:])
        log.note(f"A column gives the types, so of like columns only {names} are read", "columns")
        count = 1
    if count == 1:
        return [_one(blank, texts, [same[0] for same in copies], log)]

    own = [sorted(same) for same in copies if len(same) == count]
    clashing = [same for same in quotes if len(same) > 1]
    shared = [same[0] for same in copies if len(same) != count and same not in clashing]
    roles = {same[0].role for same in own}
    order = _order([*blank.title[-2:], header])
    starts = [0, *(min(same[i].position for same in own) for i in range(1, count))]
    found = []
    for i, (start, end) in enumerate(zip(starts, [*starts[1:], None], strict=True)):
        columns = shared + [same[i] for same in own]
        if count == 2 and not lead[0].side:
            # A column that names its side, such as Calls over the symbols, goes with that side.
            side = (order or ("call", "put"))[i]
            named = {c._replace(side=""): texts[c] for c in columns if c.side == side}
            columns, texts = [*named, *(c for c in columns if not c.side)], texts | named
        titled = dataclasses.replace(blank, title=[row[start:end] for row in blank.title])
        table = _one(titled, texts, columns, log)
        filled = np.any([table.get(role) != "" for role in roles], axis=0)
        # Tables with strikes of their own may differ in length.
        found.append(table.select(filled) if "strike" in roles else table)
    days = {titles.heading_facts(table.title).get("day") for table in found}
    dated = len(days - {None}) == count
    if roles & {"type", "symbol"} or lead[0].side or dated:
        return found
    priced = roles & {"bid", "ask", "price", "last"}
    if not order and not priced and "strike" in roles and roles & set(TIMES):
        return found
    if count > 2 or not (order or priced):
        raise ValueError(f"{count} columns are named {lead[0].header}; use {ask('columns')}")
    if not order:
        log.note("Of the repeated columns, the first are taken for calls", "columns")
    for table, side in zip(found, order or ("call", "put"), strict=True):
        table.texts["type"], table.sides_guessed = constant(side, len(table)), not order
        table.title = blank.title
    return found


def _order(rows: list[list[str]]) -> tuple[str, ...]:
    """The order of the words Calls and Puts, in the header or just above it, if both are there."""
    marks = sorted(
        (position, headers.SIDES[word])
        for row in rows
        for position, text in enumerate(row)
        for word in headers.words(text)
        if word in headers.SIDES and len(word) > 1 and len(headers.words(text)) < 3
    )
    order = tuple(dict.fromkeys(side for _, side in marks))
    return order if len(order) == 2 else ()


def _one(
    blank: TextTable, texts: dict[Column, Texts], columns: list[Column], log: Log
) -> TextTable:
    """The table of these columns, with the calls above the puts if headers name the two."""
    shared, calls, puts = (
        headers.best([c for c in columns if c.side == side]) for side in ("", "call", "put")
    )
    sides = {side: own for side, own in (("call", calls), ("put", puts)) if own.keys() & QUOTES}
    if len(sides) < 2 and shared.keys() & QUOTES:
        sides = {}
    for own in (calls, puts):  # A lone Call Strike serves both sides.
        shared = {role: own[role] for role in ("strike", "expiry") if role in own} | shared
    parts = []
    for side, own in (sides or {"": {}}).items():
        chosen = shared | own
        filled = {role: _unmerged(column, texts[column], log) for role, column in chosen.items()}
        if side:
            filled["type"] = constant(side, len(blank))
        parts.append(dataclasses.replace(blank, texts=filled, columns=chosen))
    return stack(parts)


def _unmerged(column: Column, texts: Texts, log: Log) -> Texts:
    """Merged cells give each value once, at the top of its block."""
    if column.role in (*TIMES, "date", "underlying") and texts[0]:
        filled = texts[texts != ""]
        if 2 * len(filled) <= len(texts) and (filled[1:] != filled[:-1]).all():
            log.note(f"Empty cells under {column.header} repeat the value above")
            return fill_down(texts)
    return texts
