"""The options or bonds to price, from flags or from a file, as one array for each role.

Unlike a quote, a contract is never dropped: a row that cannot be read is an error.
"""

from pathlib import Path

import numpy as np

from .._market.arrays import days
from .._market.keywords import Keywords
from .._market.messages import Log, listing
from .._market.request_levels import Requests
from .roles import contents, headers, symbols, terms, timing, titles, units
from .roles.evidence import Column
from .roles.table import TextTable, body, rows_of
from .sources import naming
from .tables import cells, timestamps
from .tables.loading import load
from .tables.sheet import TITLE_ROWS, Sheet
from .tables.spelling import Spelling

_OF_BONDS = {*headers.TIMES, "date"}
_OF_OPTIONS = {*_OF_BONDS, *headers.STRIKES, *titles.LEVELS, "discount", "type", "symbol"}
_OF_OPTIONS |= {"underlying", "style", "morning"}


def from_lists(maturities: list[str], strikes: list[str] | None) -> Requests:
    """Every strike at every maturity, from comma-separated lists. Without strikes, bonds."""
    if wrong := [text for text in _items(maturities) if cells.years(text) is None]:
        text = wrong[0]
        raise ValueError(f"--maturity must list non-negative years or tenors like 3M, got {text!r}")
    maturity = np.array([cells.years(text) for text in _items(maturities)])
    if not strikes:
        return {"maturity": maturity}
    texts = _items(strikes)
    strike = np.array([cells.number(text) for text in texts])
    relative = {"%" in text for text in texts}
    # In 4,500 the comma would make two strikes.
    split = any(text[:1] == "0" and text[1:2].isdigit() for text in texts)
    if len(relative) > 1 or split or not (np.isfinite(strike) & (strike > 0)).all():
        raise ValueError(
            "--strike must list positive numbers without thousands separators, or percentages of "
            f"the forward, got {listing(texts)}"
        )
    role = "moneyness" if relative.pop() else "strike"
    return {"maturity": maturity.repeat(len(strike)), role: np.tile(strike, len(maturity))}


def _items(texts: list[str]) -> list[str]:
    return [item.strip() for text in texts for item in text.split(",")]


def from_file(path: Path, keywords: Keywords, given: set[str], bonds: bool, log: Log) -> Requests:
    """One contract a row. The market levels named in `given` replace the file's."""
    with naming(path):
        sheet, *others = load(path, keywords, log)
        if others:
            names = listing(each.name for each in (sheet, *others))
            raise ValueError(f"it has the sheets {names}; choose one with --sheet")
        table = _table(sheet, _OF_BONDS if bonds else _OF_OPTIONS, keywords, log)
        facts, coded = titles.title_facts(table.title), terms.decode_symbols(table)
        if keywords.quote_date is not None:
            table.texts.pop("date", None)
        ticker = _ticker(table, coded)
        clues = timing.Clues(facts, "", coded, ticker, listed=True)
        times = timing.timing(table, clues, keywords, log)
        found = {"maturity": times.maturity}
        if not bonds:
            titles.add_levels(table, facts)
            found |= _terms(table, coded, keywords, log)
        # A row that is no contract, such as one of totals, is named before it can blur the units.
        for role, values in found.items():
            _check(table, role, values)
        levels = {} if bonds else _levels(table, given, keywords, log)
        for role, values in levels.items():
            _check(table, role, values)
    return {"line": table.line, "date": days(times.date)} | found | levels


def _table(sheet: Sheet, roles: set[str], keywords: Keywords, log: Log) -> TextTable:
    needed = {*headers.STRIKES, "symbol"} if "strike" in roles else set(headers.TIMES)
    for start, row in enumerate(rows_of(sheet, stop=TITLE_ROWS)):
        if any(cells.is_number(text) or timestamps.moment(text) for text in row):
            continue
        found = _columns(row, rows_of(sheet, start + 1), keywords)
        columns = headers.best([c for c in found if c.role in roles and not c.side])
        if columns.keys() & needed:
            break
    else:
        raise ValueError(
            f"found no column of {'strikes' if 'strike' in roles else 'maturities'} among "
            f"{listing(sheet.head[0][1], 30)}; pair headers with roles such as strike, maturity, "
            "expiry and type by --columns"
        )
    headers.check_mapping(row, keywords.columns)
    used = [column.position for column in columns.values()]
    if idle := [text for i, text in enumerate(row) if text and i not in used]:
        log.note(f"Columns not used: {listing(idle, 30)}", "columns")
    lines, block = body(sheet, start, used, log)
    texts = dict(zip(columns, block.T, strict=True))
    title = rows_of(sheet, stop=start)
    return TextTable(texts, columns, lines, title, Spelling(sheet, keywords, log))


def _columns(row: list[str], below: list[list[str]], keywords: Keywords) -> list[Column]:
    """The columns with a role. No column of types may be missed, or its puts would be calls."""
    # Among contracts, a column named Call is a type. Among quotes it is a price.
    named = {text: "type" for text in row if text.lower() == "call"}
    claimed = headers.recognise(row, named | dict(keywords.columns or {}))
    found = contents.settle(claimed, below)
    # A column headed as types stays one whatever its cells, so that unknown codes are an error.
    for column in (c for c in claimed if c.role == "type"):
        texts = [line[column.position].lower() for line in below if column.position < len(line)]
        if not cells.mostly(lambda text: text.startswith(("europ", "americ")), texts):
            found.append(column)
    by_cells = contents.unnamed(row, below, keywords.columns)
    return found + [column for column in by_cells if column.role == "type"]


def _ticker(table: TextTable, coded: terms.Symbols) -> str:
    roots = symbols.families(filter(None, coded.root)).values()
    if len(names := set(roots) or set(table.get("underlying")) - {""}) > 1:
        raise ValueError(f"it holds several underlyings, {listing(sorted(names))}; split it")
    return "".join(names)


def _terms(table: TextTable, coded: terms.Symbols, keywords: Keywords, log: Log) -> Requests:
    if (terms.american(table) == 1).any():
        log.warn("The file's American options are priced as European")
    strike, base = terms.strikes(table, coded.strike, keywords, log)
    if base == "":
        log.note("Moneyness is strike over forward; for strike over spot, name the column K/S")
    found = {{None: "strike", "spot": "spot_moneyness"}.get(base, "moneyness"): strike}
    call = terms.types(table, coded.call, keywords, log)
    return found | ({"type": call} if "type" in table or "symbol" in table else {})


def _levels(table: TextTable, given: set[str], keywords: Keywords, log: Log) -> Requests:
    replaced = set(given)
    replaced |= {"forward"} if replaced & {"spot", "dividend"} else set()
    replaced |= {"discount"} if "rate" in replaced else set()
    wanted = [role for role in ("rate", "dividend") if role not in replaced]
    found = units.rates(table, wanted, keywords, log, shown="decimal")
    levels = (role for role in ("spot", "forward", "discount") if role not in replaced)
    return found | {role: table.numbers(role) for role in levels if role in table}


def _check(table: TextTable, role: str, values: np.ndarray) -> None:
    wanted, ok = "a positive number", values > 0
    if role == "maturity":
        wanted, ok = "a maturity or an expiry that has not passed", values >= 0
    elif role == "type":
        wanted, ok = "call or put", values >= 0
    elif role in ("rate", "dividend"):
        wanted, ok = "a rate below 100%", abs(values) < 1
    if (bad := np.flatnonzero(~(ok & np.isfinite(values)))).size:
        related = (role, "expiry" if role == "maturity" else "", "symbol", *headers.STRIKES)
        source = next(key for key in (*related, *table.texts) if key in table)
        raise ValueError(
            f"line {table.line[bad[0]]}: {table.header(source)} must give {wanted}, "
            f"got {table.texts[source][bad[0]]!r:.40}"
        )
