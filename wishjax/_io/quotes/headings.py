"""Joining tables that belong together, by what their headings or their sheets' names say."""

import datetime
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..._market.messages import Log, ask
from ..roles import headers, symbols, titles
from ..roles.headers import STRIKES, TIMES
from ..roles.table import TextTable, stack
from ..tables import timestamps

_SIDES = {"mid": "implied_vol", "bid": "bid_vol", "ask": "ask_vol", "offer": "ask_vol"}
Facts = dict[str, str]


def _own_expiry(table: TextTable) -> datetime.datetime | None:
    symbol = symbols.parse(table.get("symbol")[0])
    return symbol.expiry if symbol else timestamps.moment(table.get("expiry")[0])


def _is_own_expiry(table: TextTable, day: str) -> bool:
    own, readings = _own_expiry(table), (timestamps.moment(day, order) for order in (False, True))
    return own is not None and own.date() in [time.date() for time in readings if time]


def _label(tables: Sequence[TextTable], facts: Sequence[Facts], log: Log) -> set[str]:
    """Give each table what sets it apart, as columns. Returns the expiries named."""
    counts = Counter(key for key, _ in {item for own in facts for item in own.items()})
    varying = {key for key, count in counts.items() if count > 1}
    days = [(table, own["day"]) for table, own in zip(tables, facts, strict=True) if "day" in own]
    expiries = {day for table, day in days if _is_own_expiry(table, day)}
    are_dates = "day" in varying and len(expiries) < counts["day"] / 2
    for table, own in zip(tables, facts, strict=True):
        timed = "maturity" in table or _own_expiry(table) is not None
        columns = {role: own[role] for role in varying & own.keys() & {"type", *titles.LEVELS}}
        if "pair" in varying and "pair" in own:
            columns["underlying"] = own["pair"]
        if not timed and "day" in own and ("day" in varying or "days" in own):
            columns["expiry"] = own["day"]
            table.texts.pop("expiry", None)  # If there is such a column, its cells lack the year.
            expiries.add(own["day"])
        elif not timed and "tenor" in varying and "tenor" in own:
            columns["maturity"] = own["tenor"]
        elif are_dates and "day" in own:
            columns["date"] = own["day"]
        if "date" in varying and "date" in own and own["date"] not in expiries:
            columns["date"] = own["date"]
        if "days" in own:
            columns["maturity"] = own["days"]
        if "symbol" in table:
            columns.pop("type", None)
        for role in columns.keys() - table.texts.keys():
            table.fill(role, columns[role])
            log.note(f"Each table's {role} comes from its heading")
    return expiries


def _facts(rows: headers.Rows) -> Facts:
    levels = {k: text for k, text in titles.title_facts(rows).items() if k in titles.LEVELS}
    date = {k: text for k, text in titles.labelled_facts(rows).items() if k == "date"}
    return titles.heading_facts(rows) | levels | date


def _refuse_unread_headings(tables: Sequence[TextTable]) -> None:
    """Tables with no expiries that repeat the same options must not be taken for one expiry."""
    seen = set()
    for table in tables:
        options = set(zip(*map(table.get, (*STRIKES, "type", "date", "underlying")), strict=True))
        timed = table.texts.keys() & {*TIMES, "symbol"}
        if not timed and table.title and 2 * len(options & seen) > len(options):
            raise ValueError(
                f"the table from line {table.line[0]} repeats the strikes above it, and no expiry "
                f"can be read in its heading, {' '.join(table.title[-1]).strip()!r:.80}; write the "
                "expiries there as YYYY-MM-DD"
            )
        seen |= options


def join_sections(tables: list[TextTable], title: list[list[str]], log: Log) -> TextTable:
    """Tables of one sheet. What a heading says holds until a later one says otherwise."""
    facts = []
    for table in (tables := [table for table in tables if len(table)]):
        inherited = {k: v for k, v in facts[-1].items() if k != "days"} if facts else {}
        facts.append(inherited | _facts(table.title))
    expiries = _label(tables, facts, log)
    if len(tables) > 1:
        _refuse_unread_headings(tables)
    joined, below = stack(tables), tables[0].title[len(title) :]
    joined.title = title + [row for row in below if "expiry" in titles.title_facts([row])]
    # The expiry that heads the first table must not pass for the quote date.
    dated = [i for i, row in enumerate(title) if "day" in titles.heading_facts([row])]
    headed = len(expiries) > 1 or "days" in facts[0]
    if headed and dated and titles.heading_facts([title[dated[-1]]])["day"] in expiries:
        del joined.title[dated[-1]]
    titles.add_levels(joined, facts[0])
    return joined


def join_named(names: Sequence[str], tables: Sequence[TextTable], log: Log) -> TextTable | None:
    """Sheets, or grids below one another, as one table if their names tell them apart.

    The name of a grid is the cells of its heading, joined by " | ".
    """
    sides = [next((_SIDES[w] for w in headers.words(x)[::-1] if w in _SIDES), "") for x in names]
    sided = all(sides) and len(set(sides)) > 1 and all(table.grid for table in tables)
    facts = [_facts([name.split(" | ")]) for name in names]
    for name, own in zip(names, facts, strict=True):
        if name.lower() in headers.SIDES:
            own["type"] = name
    axes = {frozenset(t.texts.keys() & {*STRIKES, "delta", *TIMES}) for t in tables if t.grid}
    if not sided and (len(axes) > 1 or len({tuple(own.items()) for own in facts if own}) < 2):
        return None
    for i, table in enumerate(tables):
        titles.add_levels(table, titles.title_facts(table.title))
        # A date above the bids also holds for the asks below them.
        facts[i] = (facts[i - 1] if sided and i else {}) | _facts(table.title) | facts[i]
    before = [set(table.texts) for table in tables]
    expiries = _label(tables, facts, log)
    if sided:
        log.note(f"{len(tables)} grids hold the sides of one surface")
        parts = {x: [t for t, own in zip(tables, sides, strict=True) if own == x] for x in sides}
        return _join_sides({side: stack(own) for side, own in parts.items()})
    gained = [table.texts.keys() - roles for table, roles in zip(tables, before, strict=True)]
    known = all(gained) or all("type" in own or own.get("day") in expiries for own in facts)
    # Among tables with dates, one without is kept apart too: its rows are reported as unreadable.
    if not known and not any("date" in own for own in gained):
        return None
    log.note(f"{len(tables)} tables are read together")
    return stack(tables)


def _join_sides(sides: dict[str, TextTable]) -> TextTable:
    """Grids of mid, bid and ask vols as one table, matched by their labels."""
    base = "implied_vol" if "implied_vol" in sides else next(iter(sides))
    labels = set.intersection(*(set(table.texts) for table in sides.values()))
    axes = sorted(labels & {*STRIKES, "delta", *TIMES})
    roles = [*axes, *labels & {"date", "underlying"}]
    keys = {side: list(zip(*map(x.get, roles), strict=True)) for side, x in sides.items()}
    if len(axes) < 2 or any(len(set(own)) < len(own) for own in keys.values()):
        raise ValueError(f"its grids' labels do not match up; choose one with {ask('sheet')}")
    vols = {side: table.texts.pop("implied_vol", ()) for side, table in sides.items()}
    for side, own in keys.items():
        lookup = dict(zip(own, vols[side], strict=False))
        sides[base].texts[side] = np.array([lookup.get(key, "") for key in keys[base]], object)
    return sides[base]
