"""JSON: records, lines of records, columns, or any of these nested in other objects."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from ..._market.messages import Log
from ..sources import check_size
from .frames import spell
from .sheet import MAX_COLUMNS, MAX_ROWS, NumberedRow, Sheet

Fields = dict[str, Any]
_SIDES = {"call", "calls", "put", "puts"}


def read_json(text: str, log: Log) -> Sheet:
    """The main kind of record as a table. As in a DataFrame, the first is on line 2.

    Fields of the objects around the records become columns if they vary, and else the title.
    """
    try:
        found = list(_records(_parse(text), {}))
    except RecursionError:
        raise ValueError("its JSON is nested too deeply") from None
    check_size(len(found), MAX_ROWS, "rows")
    if not found:
        raise ValueError("its JSON holds no list of records")
    counts = Counter(tuple(record) for record, _ in found)
    # The main kind of record has the most fields, since a web page's menus may have more entries.
    usual = set(max(counts, key=lambda names: counts[names] * len(names) ** 2))
    kept = [pair for pair in found if 3 * len(usual.intersection(pair[0])) >= len(usual)]
    if len(kept) < len(found):
        log.note(f"Skipped {len(found) - len(kept)} JSON records of other kinds")
    outers = list({id(outer): outer for _, outer in kept}.values())
    shared = {k: v for k, v in outers[0].items() if all(o.get(k, v) == v for o in outers)}
    shared.pop("option_type", None)
    names = dict.fromkeys(name for record, _ in kept for name in record)
    names |= dict.fromkeys(name for outer in outers for name in outer if name not in shared)
    check_size(len(names), MAX_COLUMNS, "columns")

    def produce() -> Iterator[NumberedRow]:
        yield 1, [f"{name}: {spell(value)}" for name, value in shared.items() if spell(value)]
        yield 1, list(names)
        for line, (record, outer) in enumerate(kept, 2):
            yield line, [spell(record.get(name, outer.get(name))) for name in names]

    return Sheet("", produce)


def _parse(text: str) -> Any:
    """The value in a text, or the list of values if it holds one on each line."""
    values, end, decoder, filled = [], 0, json.JSONDecoder(), re.compile(r"\S")
    try:
        while start := filled.search(text, end):
            value, end = decoder.raw_decode(text, start.start())
            values.append(value)
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno} is not valid JSON: {error.msg}") from None
    return values[0] if len(values) == 1 else values


def _scalars(node: Fields, prefix: str = "") -> Fields:
    """The plain values of an object and of the objects in it, named as in greeks.delta."""
    found = {}
    for key, value in node.items():
        if isinstance(value, dict):
            found |= _scalars(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            found[prefix + key] = value
    return found


def _as_grid(node: Fields) -> list[Fields] | None:
    """The cells of a lone matrix, each with its entries in the lists that are as long as a side."""
    lists = {key: value for key, value in node.items() if isinstance(value, list) and value}
    matrices = [key for key, value in lists.items() if all(type(row) is list for row in value)]
    if len(matrices) != 1:
        return None
    matrix = lists.pop(matrices[0])
    widths = set(map(len, matrix))
    down = {key: value for key, value in lists.items() if len(value) == len(matrix)}
    across = {key: value for key, value in lists.items() if {len(value)} == widths}
    if not down or not across or any(isinstance(value[0], dict) for value in lists.values()):
        return None
    if down == across:
        raise ValueError(f"{matrices[0]} is square, so its axes are not known; save it as CSV")
    return [
        {key: value[i] for key, value in down.items()}
        | {key: value[j] for key, value in across.items()}
        | {matrices[0]: cell}
        for i, row in enumerate(matrix)
        for j, cell in enumerate(row)
    ]


def _as_records(node: Fields) -> list[Fields] | None:
    """The rows of an object that holds a table by columns, in the forms that pandas writes."""
    names, rows = node.get("columns"), node.get("data")
    if isinstance(names, list) and isinstance(rows, list) and all(type(r) is list for r in rows):
        return [dict(zip(map(spell, names), row, strict=False)) for row in rows]
    if grid := _as_grid(node):
        return grid
    columns = {
        key: list(value.values()) if isinstance(value, dict) else value
        for key, value in node.items()
        if isinstance(value, list) or (isinstance(value, dict) and all(map(str.isdigit, value)))
    }
    nested = any(isinstance(x, dict | list) for column in columns.values() for x in column)
    if nested or 2 * len(columns) <= len(node) or len(set(map(len, columns.values()))) != 1:
        return None
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return rows if len(columns) > 2 else None


def _holds_records(node: Any) -> bool:
    if isinstance(node, list):
        return any(isinstance(item, dict) or _holds_records(item) for item in node)
    return isinstance(node, dict) and (
        any(map(_holds_records, node.values())) or _is_index(node) or bool(_as_records(node))
    )


def _is_index(node: Fields) -> bool:
    """Whether an object maps names, such as option symbols, to records."""
    records = all(isinstance(value, dict) for value in node.values())
    return records and len(node) > 2 and all(any(map(str.isdigit, key)) for key in node)


def _records(node: Any, outer: Fields) -> Iterator[tuple[Fields, Fields]]:
    """Each innermost record, with the fields of the objects around it."""
    if isinstance(node, list):
        for item in node:
            # Beside many plain fields, a short list is a detail of the record, such as its legs.
            if isinstance(item, dict) and not _contains_table(item):
                yield _scalars(item), outer
            else:
                yield from _records(item, outer)
    elif isinstance(node, dict):
        if rows := _as_records(node):
            others = {key: node[key] for key in node if key not in rows[0]}
            yield from _records(rows, outer | _scalars(others))
            return
        inner = {key: value for key, value in node.items() if _holds_records(value)}
        if not inner and _is_index(node):
            yield from (({"name": key} | _scalars(value), outer) for key, value in node.items())
            return
        outer = outer | _scalars({key: node[key] for key in node if key not in inner})
        for key, value in inner.items():
            label = {"option_type": key} if key.lower() in _SIDES else {}
            label |= {"expiries": key} if key[:4].isdigit() and key.count("-") == 2 else {}
            yield from _records(value, outer | label if label else outer)


def _contains_table(item: Fields) -> bool:
    inner = [value for value in item.values() if isinstance(value, dict | list)]
    if not (tables := list(filter(_holds_records, inner))):
        return False
    largest = max((len(record) for table in tables for record, _ in _records(table, {})), default=0)
    return 2 * largest > len(item) - len(inner)
