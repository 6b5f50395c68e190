"""Option symbols, which carry root, expiry, type and strike."""

import contextlib
import datetime
import re
from collections.abc import Iterable
from typing import NamedTuple

from ..tables.timestamps import month_number

_ROOT = r"(?:O:|[.^$-])?(?P<root>[A-Z][A-Z._/]*\d?)"
_YMD = r"(?P<year>(?:20)?\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)"
_STRIKE = r"(?P<strike>\d+(?:[.D]\d+)?)"
_TYPE = r"(?P<type>[CP])"
_PATTERNS = [
    re.compile(pattern)
    for pattern in (
        # SPXW220610C00800000, the OCC's form, with the strike in thousandths
        rf"{_ROOT} *{_YMD}{_TYPE}(?P<padding>)(?P<strike>\d{{8}})",
        # SPXW_061022C800
        rf"{_ROOT}_(?P<month>[01]\d)(?P<day>[0-3]\d)(?P<year>\d\d){_TYPE}{_STRIKE}",
        # .SPXW220610C800
        rf"{_ROOT}[ _]*{_YMD}{_TYPE}{_STRIKE}",
        # BTC-16JAN26-82000-C
        rf"{_ROOT}(?P<coin>-)(?P<day>\d\d?)(?P<month>[A-Z]{{3}})(?P<year>\d\d)"
        rf"-{_STRIKE}-{_TYPE}(?:-[A-Z]+)?",
        # BTC-USD-260116-82000-C
        rf"{_ROOT}(?:-USD[A-Z_]*)?(?P<coin>-){_YMD}-{_STRIKE}-{_TYPE}",
        # SPX US 06/17/22 C4000 Index
        rf"{_ROOT}(?: [A-Z]{{2}})? (?P<month>\d\d?)/(?P<day>\d\d?)/(?P<year>\d\d) "
        rf"{_TYPE}{_STRIKE}(?: [A-Z]+)?",
        # SPX|20220617|4000.00C
        rf"{_ROOT}\|{_YMD}\|{_STRIKE}W?{_TYPE}",
        # SPX 06/17/2022 4000.00 C
        rf"{_ROOT} (?P<month>\d\d)/(?P<day>\d\d)/(?P<year>\d{{4}}) {_STRIKE} {_TYPE}",
        # SPX 17JUN22 4000 C
        rf"{_ROOT} (?P<day>\d\d)(?P<month>[A-Z]{{3}})(?P<year>\d\d) {_STRIKE} {_TYPE}",
        # 11 Jan 1075.00 (SPXW1128A1075-E): A to L are the months of calls, M to X of puts
        rf"(?:.*\()?{_ROOT}(?P<year>\d\d)(?P<day>[0-3]\d)(?P<code>[A-X]){_STRIKE}(?:-\w+)?\)?",
    )
]


class OptionSymbol(NamedTuple):
    root: str
    expiry: datetime.datetime
    call: bool
    strike: float
    coin: bool
    padded: bool  # whether the strike had eight digits, so was in thousandths


def parse(symbol: str) -> OptionSymbol | None:
    """What a symbol says, if it has a known form."""
    symbol = " ".join(symbol.upper().split())
    for pattern in _PATTERNS if len(symbol) < 80 else ():
        if match := pattern.fullmatch(symbol):
            with contextlib.suppress(ValueError):
                return _decode(match.groupdict())
    return None


def _decode(parts: dict[str, str]) -> OptionSymbol:
    if "code" in parts:
        put, month = divmod(ord(parts["code"]) - ord("A"), 12)
        month += 1
    else:
        put, name = parts["type"] == "P", parts["month"]
        month = int(name) if name.isdigit() else month_number(name) or 0
    padded = "padding" in parts
    strike = float(parts["strike"].replace("D", ".")) / (1000 if padded else 1)
    year = int(parts["year"]) % 100
    expiry = datetime.datetime(year + (1900 if year > 80 else 2000), month, int(parts["day"]))
    return OptionSymbol(parts["root"].strip("_"), expiry, not put, strike, "coin" in parts, padded)


def families(roots: Iterable[str]) -> dict[str, str]:
    """Each root's underlying: SPXW and SPXPM are series of SPX, and NDXP of NDX."""
    roots = set(roots)
    stems = {root: re.sub(r"(?<=^NDX)P$|(?<=...)(?:W|PM|Q|\d)$", "", root) for root in roots}
    shared = list(stems.values())
    return {
        root: stem if shared.count(stem) > 1 or stem in ("SPX", "NDX", "RUT", "VIX") else root
        for root, stem in stems.items()
    }
