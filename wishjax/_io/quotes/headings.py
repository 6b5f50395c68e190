"""Joining tables that belong together, by what their headings or their sheets' names say."""

import datetime
from collections.abc import Sequence

import numpy as np

from ..._market.messages import Log, ask, listing
from ..roles import headers, symbols, titles
from ..roles.headers import STRIKES, TIMES
from ..roles.table import TextTable, stack
from ..tables import timestamps

_SIDES = {"mid": "implied_vol", "bid": "bid_vol", "ask": "ask_vol", "offer": "ask_vol"}


def _own_expiry(table: TextTable) -> datetime.datetime | None:
    if "symbol" in table and (contract := symbols.parse(table.texts["symbol"][0])):
        return contract.expiry
    return timestamps.moment(table.get("expiry")[0])


def _is_own_expiry(table: TextTable, day: str) -> bool:
    own, readings = _own_expiry(table), (timestamps.moment(day, order) for order in (False, True))
    return own is not None and own.date() in [time.date() for time in readings if time]


def _label(tables: Sequence[TextTable], facts: Sequence[dict[str, str]], log: Log) -> set[str]:
    """Give each table what sets it apart, as columns. Returns the expiries named."""
    varying = {key for own in facts for key in own if len({f.get(key) for f in facts} - {None}) > 1}
    days = [(table, own["day"]) for table, own in zip(tables, facts, strict=True) if "day" in own]
    expiries = {day for table, day in days if _is_own_expiry(table, day)}
    are_dates = "day" in varying and len(expiries) < len({day for _, day in days}) / 2
    for table, own in zip(tables, facts, strict=True):
        timed = "maturity" in table or _own_expiry(table) is not None
        columns = {role: own[role] for role in varying & own.keys() & {"type", *titles.LEVELS}}
        if "pair" in varying and "pair" in own:
            columns["underlying"] = own["pair"]
        if not timed and "day" in own and ("day" in varying or "days" in own):
            columns["expiry"] = own["day"]
            table.texts.pop("expiry", None)  # Its cells lack the year.
            expiries.add(own["day"])
        elif not timed and "tenor" in varying and "tenor" in own:
            columns["maturity"] = own["tenor"]
        elif are_dates and "day" in own:
            columns["date"] = own["day"]
        if "days" in own:
            columns["maturity"] = own["days"]
        if "symbol" in table:
            columns.pop("type", None)
        for role in columns.keys() - table.texts.keys():
            table.fill(role, columns[role])
            log.note(f"Each table's {role} comes from its heading")
    return expiries


def _facts(rows: titles.Rows) -> dict[str, str]:
    levels = {
        role: text for role, text in titles.title_facts(rows).items() if role in titles.LEVELS
    }
    return titles.heading_facts(rows) | levels


def join_sections(tables: list[TextTable], title: list[list[str]], log: Log) -> TextTable:
    """Tables of one sheet. What a heading says holds until a later one says otherwise."""
    facts = []
    for table in (tables := [table for table in tables if len(table)]):
        inherited = {k: v for k, v in facts[-1].items() if k != "days"} if facts else {}
        facts.append(inherited | _facts(table.title))
    expiries = _label(tables, facts, log)
    joined = stack(tables)
    joined.title = list(title)
    # The expiry that heads the first table must not pass for the quote date.
    dated = [i for i, row in enumerate(title) if "day" in titles.heading_facts([row])]
    headed = len(expiries) > 1 or "days" in facts[0]
    if headed and dated and titles.heading_facts([title[dated[-1]]])["day"] in expiries:
        del joined.title[dated[-1]]
    titles.add_levels(joined, facts[0])
    return joined


def join_named(found: dict[str, TextTable], log: Log) -> TextTable | None:
    """Sheets, or grids below one another, as one table if their names tell them apart."""
    tables = list(found.values())
    sides = [next((w for w in headers.words(name) if w in _SIDES), "") for name in found]
    if all(sides) and len(set(sides)) == len(sides) and all(table.grid for table in tables):
        log.note(f"{listing(found)} hold the sides of one grid", "sheet")
        return _join_sides(dict(zip(map(_SIDES.__getitem__, sides), tables, strict=True)))
    facts = [titles.heading_facts([[name]]) for name in found]
    for name, own in zip(found, facts, strict=True):
        if name.upper() in ("C", "P", "CE", "PE"):
            own["type"] = name
    if not all(facts) or len({tuple(own.items()) for own in facts}) < len(facts):
        return None
    for table in tables:
        titles.add_levels(table, titles.title_facts(table.title))
    if any(table.texts.keys() ^ tables[0].texts.keys() for table in tables if table.grid):
        return None
    before = [len(table.texts) for table in tables]
    expiries = _label(tables, facts, log)
    labelled = all(len(table.texts) > size for table, size in zip(tables, before, strict=True))
    if not (labelled or expiries or all("type" in own for own in facts)):
        return None
    log.note(f"{listing(found)} are read together", "sheet")
    return stack(tables)


def _join_sides(sides: dict[str, TextTable]) -> TextTable:
    """Grids of mid, bid and ask vols as one table, matched by their labels."""
    base = sides.get("implied_vol") or next(iter(sides.values()))
    axes = [r for r in (*STRIKES, "delta", *TIMES) if all(r in table for table in sides.values())]
    extra = [role for role in ("date", "underlying") if all(role in t for t in sides.values())]

    def keys(table: TextTable) -> list[tuple[str, ...]]:
        return list(zip(*(table.texts[role] for role in axes + extra), strict=True))

    lookups = {
        role: dict(zip(keys(table), table.texts.pop("implied_vol", ()), strict=False))
        for role, table in sides.items()
    }
    if len(axes) < 2 or any(len(lookups[role]) < len(table) for role, table in sides.items()):
        raise ValueError(f"its sheets' labels do not match up; choose one with {ask('sheet')}")
    for role, lookup in lookups.items():
        base.texts[role] = np.array([lookup.get(key, "") for key in keys(base)], object)
    return base
