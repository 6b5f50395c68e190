"""The headers of a book, and finding them in a sheet."""

import re

from ..._market.keywords import Keywords
from ..._market.messages import Log, ask, listing
from ..roles.headers import Column
from ..roles.table import TextTable, body, rows_of
from ..tables import cells
from ..tables.sheet import Sheet
from ..tables.spelling import Spelling

# Each role, with the other headers that mean it. Case, spaces and punctuation do not count.
ROLES = {
    "label": "name id trade tradeid",
    "product": "producttype contract instrument",
    "quantity": "qty notional position",
    "type": "optiontype callput putcall",
    "strike": "strikeprice",
    "expiry": "expirydate expiration expirationdate maturity maturitydate",
    "start": "startdate",
    "every": "frequency",
    "dates": "fixings observations schedule",
    "level": "barrier barrierlevel",
    "kind": "barriertype barrierkind",
    "rebate": "",
    "average": "",
    "floor": "localfloor",
    "cap": "localcap",
    "global_floor": "",
    "global_cap": "",
    "annualisation": "annualization",
    "coupon": "",
    "coupon_level": "couponbarrier",
    "memory": "",
    "knock_in": "knockinlevel knockinbarrier",
    "monitoring": "",
    "knocked_in": "",
    "past": "pastfixings",
    "asset": "",
}


def bare(text: str) -> str:
    """Letters and digits alone, in lower case."""
    return re.sub(r"[\W_]", "", cells.plain(text))


_BY_HEADER = {word: role for role, more in ROLES.items() for word in (bare(role), *more.split())}


def book_table(sheet: Sheet, keywords: Keywords, log: Log) -> TextTable:
    """The rows below the first header row that has a column of products."""
    named = {bare(header): role.lower() for header, role in (keywords.columns or {}).items()}
    if wrong := set(named.values()) - {*ROLES, "ignore"}:
        raise ValueError(f"{ask('columns')} has the role {min(wrong)!r}; use {listing(ROLES, 30)}")
    for start, row in enumerate(rows_of(sheet, stop=100)):  # noqa: B007
        roles = [(_BY_HEADER | named).get(bare(header)) for header in row]
        if "product" in roles and sum(map(bool, roles)) > 1:
            break
    else:
        raise ValueError(
            f"found no header row with a column named product; it starts with "
            f"{listing(sheet.head[0][1], 12)}. Name the columns with {ask('columns')}"
        )
    if absent := named.keys() - set(map(bare, row)):
        raise ValueError(
            f"{ask('columns')} names {min(absent)!r}, but the headers are {listing(row, 30)}"
        )
    columns: dict[str, Column] = {}
    for position, (header, role) in enumerate(zip(row, roles, strict=True)):
        if role in columns:
            raise ValueError(
                f"the columns {columns[role].header!r} and {header!r} both give the {role}"
            )
        if role and role != "ignore":
            columns[role] = Column(position, header, role)
    if unknown := [header for header, role in zip(row, roles, strict=True) if header and not role]:
        # A misspelt term would otherwise be left out in silence.
        log.warn(
            f"The book's columns {listing(unknown, 30)} are not known, and were not read", "columns"
        )
    lines, block = body(sheet, start, [column.position for column in columns.values()], log)
    texts = dict(zip(columns, block.T, strict=True))
    return TextTable(
        texts, columns, lines, rows_of(sheet, stop=start), Spelling(sheet, keywords, log)
    )
