"""What each column holds, according to its header."""

import functools
import re
from collections.abc import Collection, Mapping, Sequence

from ..._market.arrays import YEARS_IN
from ..._market.conventions.currency_pairs import is_currency
from ..._market.messages import Log, ask, listing
from ..tables import cells
from .aliases import ALIASES
from .evidence import Column, Evidence

_ROLES = {
    alias: (role, order)
    for role, aliases in ALIASES.items()
    for order, alias in enumerate(aliases.split())
}
SIDES = dict.fromkeys(["call", "calls", "c", "ce", "认购", "看涨", "買權"], "call")
SIDES |= dict.fromkeys(["put", "puts", "p", "pe", "认沽", "看跌", "賣權"], "put")
_NOISE = {"pct", "percent", "in", "usd", "eur", "option", "eod", "1545", "decimal", "annualized"}
_OBSERVED = {"market", "mkt", "observed", "quoted"}
_NOISE |= _OBSERVED | {"utc", "of"}
# Abbreviations, tried where a header is not known as it is spelled. The words under "" only name
# the source of a column, and are left out.
_LONG_FORMS = {
    "price": "px prc pr",
    "date": "dt",
    "strike": "strk",
    "expiry": "exp expir expire expiration",
    "underlying": "und undl under",
    "implied": "imp impl",
    "vol": "volt volatility",
    "yield": "yld",
    "to": "until till til",
    "": "cf rt wind yahoo yf bs calc calculated computed parity 00",
}
_LONG = {short: word for word, forms in _LONG_FORMS.items() for short in forms.split()}
Rows = Sequence[Sequence[str]]
QUOTES = "bid", "ask", "price", "last", "implied_vol", "bid_vol", "ask_vol"
STRIKES = "strike", "moneyness", "log_moneyness"
TIMES = "expiry", "maturity"
_PER_SIDE = *QUOTES, "symbol", "last_trade", "volume", "strike", "expiry"


def words(header: str) -> list[str]:
    return re.findall(r"[^\W_]+", cells.plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)))


def says_percent(header: str) -> bool:
    """Whether a text names percent as a unit. In "90%" the sign only belongs to a number."""
    named = re.search(r"\b(pct|per ?cent)\b", " ".join(words(header)))
    return bool(named or re.search(r"(?<![\d ])\s*%", header))


def moneyness_base(header: str) -> str:
    """What a header says that moneyness is a multiple of: "forward", "spot" or nothing."""
    key = "".join(words(header))
    if re.search("forward|fwd|kf|fk$|^log(moneyness|strike)$", key):
        return "forward"
    return "spot" if re.search("spot|ks$|(?<!nes)sk$", key) else ""


def over_strike(header: str) -> bool:
    """Whether a header says that moneyness is the other way up, as S/K does."""
    return bool(re.search(r"(/|\bover ) ?(k|strike)\b", cells.plain(header).replace("_", " ")))


@functools.lru_cache(maxsize=4096)  # Each of the first rows is tried as a header.
def _by_alias(position: int, header: str) -> Column | None:
    # pandas tells repeated headers apart as Bid and Bid.1, or as bid_x and bid_y.
    text = re.sub(r"(?<=[^\d])\.\d\d?$|_[xy]$", "", header)
    for spelling in (text, re.sub(r"(?<=.)[(\[\uff08].*", "", text)):
        parts = words(spelling)
        unit = next((u for part in words(text)[1:] if (u := cells.time_unit(part))), "")
        lean = [
            p for i, p in enumerate(parts) if p not in _NOISE and not (i and cells.time_unit(p))
        ]
        side = next((SIDES[part] for part in words(text) if part in SIDES), "")
        readings = [("".join(parts), ""), ("".join(lean), "")]
        if spelling != text and side:
            readings = []
        if side:
            readings.append(("".join(p for p in lean if p not in SIDES) or "price", side))
        if fused := re.fullmatch(r"(call|put)s?(.+)|(.+)(call|put)", "".join(lean)):
            readings.append((fused[2] or fused[3], fused[1] or fused[4]))
        elif fused := re.fullmatch(r"([cp])(bid|ask|mid|last|iv)", "".join(lean)):
            readings.append((fused[2], SIDES[fused[1]]))
        for key, owner in readings:
            if key in _ROLES and (not owner or _ROLES[key][0] in _PER_SIDE):
                role, order = _ROLES[key]
                # The market's price beats a model's, and Bid beats Bid (size) and Bid %.
                order += 0.5 * _OBSERVED.isdisjoint(words(text))
                order += 0.25 * (spelling != text or says_percent(text))
                unit = unit if role in TIMES else ""
                return Column(position, header, role, Evidence.HEADER, owner, unit, order)
    if found := _reworded(words(text)):
        return Column(position, header, found[0], Evidence.LOOSE_HEADER, order=found[1])
    # A nested field of JSON, such as greeks.delta, unless it describes the underlying
    if (nested := re.fullmatch(r"([A-Za-z_.]+)\.(\w\w+)", text)) and (
        column := _by_alias(position, nested[2])
    ):
        role = column.role
        if "underlying" in nested[1].lower() and role != "underlying":
            role = "spot" if role in ("last", "price") else "ignore"
        return column._replace(header=header, role=role, evidence=Evidence.LOOSE_HEADER)
    return None


def _reworded(parts: list[str]) -> tuple[str, int] | None:
    """The role and order of an alias that is abbreviated or reordered, or of a currency's rate."""
    lean = [_LONG.get(part, part) for part in parts if part not in _NOISE and not is_currency(part)]
    for i in range(len(lean)):
        role, order = _ROLES.get("".join(lean[i:] + lean[:i]), ("", 0))
        # In K/S and in "days to expiry" the order of the words matters.
        ordered = role in (*STRIKES[1:], *YEARS_IN, "maturity")
        reworded = (not ordered) if i else not _LONG.keys().isdisjoint(parts)
        if role == "rate" or (role and reworded):
            return role, order
    return None


def user_roles(row: Sequence[str], mapping: Mapping[str, str] | None) -> dict[int, tuple[str, str]]:
    """The side and role that `columns=` gives to each position."""

    def split(name: str) -> tuple[str, str] | None:
        side, role = re.findall(r"^(?:(call|put)_)?(.*)", name.strip().lower())[0]
        return (side, role) if role in ALIASES else None

    def find(header: str) -> list[int]:
        wanted = cells.plain(header.strip())
        return [i for i, text in enumerate(row) if wanted in (cells.plain(text), f"#{i + 1}")]

    found = {}
    for header, name in ((str(key), str(value)) for key, value in (mapping or {}).items()):
        if split(header) and not (split(name) and find(header)) and (find(name) or not split(name)):
            header, name = name, header
        if not (role := split(name)):
            raise ValueError(f"{ask('columns')} got {name!r}; the roles are {', '.join(ALIASES)}")
        found.update(dict.fromkeys(find(header), role))
    return found


def recognise(row: Sequence[str], mapping: Mapping[str, str] | None = None) -> list[Column]:
    """The columns of a header row that have a known role."""
    named = user_roles(row, mapping)
    columns = []
    for position, header in enumerate(row):
        if position in named:
            side, role = named[position]
            column = Column(position, header, role, Evidence.USER, side)
        else:
            column = _by_alias(position, header) if header[:80].strip("0123456789.,-") else None
        if column and column.role in YEARS_IN:
            column = column._replace(role="maturity", unit=column.role)
        if column and column.role != "ignore":
            columns.append(column)
    return columns


def check_mapping(row: Sequence[str], mapping: Mapping[str, str] | None) -> None:
    for header, role in (mapping or {}).items():
        if not user_roles(row, {header: role}):
            raise ValueError(
                f"{ask('columns')} pairs {header!r} with {role!r}, but the headers are "
                f"{listing(filter(None, row), 40)}"
            )


def note_roles(used: Collection[Column], row: Sequence[str], log: Log) -> None:
    """Say which headers of `row` have a role of another name, and which have none."""
    renamed = [
        f"{c.header} as {c.role}"
        for c in sorted(used)
        if c.header and c.header in row and c.role not in ("_".join(words(c.header)), "volume")
    ]
    if renamed:
        log.note(f"Read {', '.join(dict.fromkeys(renamed))}", "columns")
    taken = {"", *(column.header for column in used)}
    if unused := [text for text in dict.fromkeys(row) if text not in taken]:
        log.note(f"Did not read {listing(unused, 12)}", "columns")


def is_call(text: str) -> float:
    """1 for a call, 0 for a put, else NaN."""
    word = "".join(words(text)[:1])
    side = (SIDES | {"ca": "call", "true": "call", "pa": "put", "false": "put"}).get(word)
    return float(side == "call") if side else float("nan")


def best(columns: Sequence[Column]) -> dict[str, Column]:
    """The first column for each role."""
    return {column.role: column for column in reversed(columns)}
