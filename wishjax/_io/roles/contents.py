"""What each column holds, according to a sample of its cells."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

from ..._market.conventions import currency_pairs
from ..._market.conventions.tickers import is_coin
from ..tables import cells, timestamps
from . import delta_labels, partial_dates, symbols
from .aliases import ALIASES
from .evidence import Column, Evidence
from .headers import QUOTES, SIDES, TIMES, is_call, recognise, user_roles, words

Rows = Sequence[Sequence[str]]
TYPED_STRIKE = re.compile(r"([\d.,]+) ?([CP])")
_TYPE_CODES = {1, -1}, {0, 1}, {1, 2}


class _Sample(NamedTuple):
    """A column's first cells that are not blank, with those of the table's other columns."""

    column: Column
    texts: list[str]
    table: dict[Column, list[str]]

    @property
    def numeric(self) -> bool:
        return self.mostly(cells.is_number)

    def headed(self, pattern: str) -> bool:
        return bool(re.fullmatch(pattern, "".join(words(self.column.header))))

    def mostly(self, test: Callable[[str], Any]) -> bool:
        return cells.mostly(test, self.texts)

    def beside(self, *roles: str) -> dict[Column, list[str]]:
        return {column: texts for column, texts in self.table.items() if column.role in roles}

    def strikes(self) -> set[float]:
        texts = {text for own in self.beside("strike").values() for text in own}
        return {cells.number(text) for text in texts if cells.is_number(text)}


def _t_beside_capital_t(s: _Sample) -> bool:
    """In the notation of textbooks, t is today and T the expiry."""
    return s.column.header == "t" and not s.column.certain and any(c.header == "T" for c in s.table)


def _dates(s: _Sample) -> bool:
    """Under "Expiry (days)", 36500 is a count and not a spreadsheet's date, but 20240419 is one."""
    spelled_out = s.column.role == "expiry" and s.mostly(lambda text: len(text) > 5)
    dated = s.mostly(lambda text: timestamps.moment(text) or partial_dates.parts(text))
    return dated and (spelled_out or not s.column.unit)


def _deltas(s: _Sample) -> bool:
    """25C is a strike with its type, unless labels such as ATM or 25DP stand beside it."""
    return delta_labels.by_delta(s.texts) and not all(
        TYPED_STRIKE.fullmatch(text) for text in s.texts if delta_labels.label(text)
    )


def _repeated_names(s: _Sample) -> bool:
    repeated = 3 * len(set(s.texts)) <= len(s.texts)
    return s.headed("symbol") and repeated and not s.numeric


def _future_of_a_coin(s: _Sample) -> bool:
    """The underlying of an option on a cryptocurrency is the future of its expiry."""

    def names_a_coin(text: str) -> bool:
        return found.coin if (found := symbols.parse(text)) else is_coin(text)

    names = s.beside("symbol", "underlying").values()
    priced = s.headed("underlying.*") and s.numeric
    return priced and any(cells.mostly(names_a_coin, texts[:20]) for texts in names)


def _one_price_near_the_strikes(s: _Sample) -> bool:
    if s.column.side or len(s.texts) < 4 or len(set(s.texts)) > 1 or len(s.strikes()) < 4:
        return False
    return min(s.strikes()) / 1.5 < cells.number(s.texts[0]) < 1.5 * max(s.strikes())


def _foreign_rate(s: _Sample) -> bool:
    """Whether it is rf beside r or rd, or the rate of the first of a pair's two currencies."""
    rates = [words(column.header) for column in s.beside("rate")]
    if s.headed("rf"):
        return bool({"r", "rd"} & {*map("".join, rates)})
    codes = sorted({w.upper() for own in rates for w in own if currency_pairs.is_currency(w)})
    return len(codes) == 2 and currency_pairs.base_of(codes).lower() in words(s.column.header)


def _flags(s: _Sample) -> bool:
    flags = sum(text.lower() in ("0", "1", "true", "false") for text in s.texts)
    return flags > 0.9 * len(s.texts)


def _types(s: _Sample) -> bool:
    if s.headed("is(call|put)") or s.mostly(lambda text: is_call(text) >= 0):
        return True
    repeated = [text for text, count in Counter(s.texts).items() if count > 1]
    coded = any({*map(cells.number, texts)} in _TYPE_CODES for texts in (repeated, s.texts))
    return coded and not s.headed("side|flag")


def _input_vol(s: _Sample) -> bool:
    """Beside prices, one vol for all strikes is a model's input, such as the historical vol."""
    if not (s.headed("sigma|volatility|vol") and s.beside("bid", "price", "last")):
        return False
    return len(s.strikes()) > max(3, 10 * (len(set(s.texts)) - 1)) and "." in "".join(s.texts)


def _volume(s: _Sample) -> bool:
    """Beside prices, Vol in whole numbers is the volume."""
    if not (s.headed(r"(c|p|calls?|puts?|bid|ask)?vol\d?") and s.beside("bid", "price", "last")):
        return False
    return all(re.fullmatch(r"(?!0[.,]\d*[1-9])\d*([,.' ]\d{3})*(\.0)?", x) for x in s.texts)


def _morning_flags(s: _Sample) -> bool:
    return s.mostly(lambda text: re.fullmatch(r"[01yn]|[ap]m?|true|false", text, re.I))


class _Rule(NamedTuple):
    claimed: Collection[str]  # the roles, by header or from the user, that the rule is for
    test: Callable[[_Sample], Any]
    role: str  # the role that the column then takes: "" for the claimed one, or "ignore"
    evidence: Evidence = Evidence.HEADER  # the most that its claim then counts for


_RELATED = Evidence.RELATED_HEADER
# The first rule that fits a column decides.
_RULES = (
    # How a time or a strike is spelled, whoever named the column
    _Rule(TIMES, lambda s: _t_beside_capital_t(s) and _dates(s), "date"),
    _Rule(TIMES, _t_beside_capital_t, "ignore"),
    _Rule(TIMES, _dates, "expiry"),
    _Rule(TIMES, lambda s: not (s.numeric or s.mostly(cells.years)), "", Evidence.DOUBTFUL),
    _Rule(TIMES, lambda s: s.headed("year|day"), "maturity", Evidence.DOUBTFUL),
    _Rule(TIMES, lambda s: s.column.unit, "maturity"),
    _Rule(TIMES, lambda s: True, "maturity", Evidence.CELLS),
    _Rule({"strike"}, lambda s: s.mostly(lambda text: "%" in text), "moneyness"),
    # No guess below this line overrules the user
    _Rule(ALIASES, lambda s: s.column.certain, ""),
    # Headers that mean different things in different files
    _Rule({"strike"}, _deltas, "delta"),
    _Rule({"strike"}, lambda s: s.headed("k") and min(s.strikes() or [0]) < 0, "log_moneyness"),
    _Rule({"symbol", "underlying", "price"}, lambda s: s.mostly(symbols.parse), "symbol"),
    _Rule({"symbol"}, _repeated_names, "underlying", _RELATED),
    _Rule({"underlying"}, lambda s: s.headed("currency") and not s.mostly(is_coin), "ignore"),
    _Rule({"spot", "underlying"}, _future_of_a_coin, "forward", _RELATED),
    _Rule({"underlying"}, lambda s: s.numeric and not s.headed("secid"), "spot", _RELATED),
    _Rule({"price"}, lambda s: s.headed("call|put") and _flags(s), "type", _RELATED),
    _Rule({"price", "last"}, _one_price_near_the_strikes, "spot", Evidence.CELLS),
    _Rule({"rate"}, _foreign_rate, "dividend"),
    _Rule({"type"}, _types, ""),
    _Rule({"type"}, lambda s: s.headed("(option)?type"), "style"),
    _Rule({"implied_vol"}, _input_vol, "ignore"),
    _Rule(QUOTES, _volume, "volume"),
    # Headers that the cells do not bear out
    _Rule({"symbol", "type"}, lambda s: True, "ignore"),
    _Rule({"morning"}, lambda s: not _morning_flags(s), "ignore"),
    _Rule({"date"}, lambda s: not s.mostly(timestamps.moment), "ignore"),
    _Rule({*QUOTES, "moneyness"}, lambda s: s.texts and not s.numeric, "ignore"),
)


def _settled(sample: _Sample) -> Column:
    column = sample.column
    for claimed, test, role, evidence in _RULES:
        if column.role in claimed and test(sample):
            return column._replace(
                role=role or column.role,
                evidence=column.evidence if column.certain else max(column.evidence, evidence),
                side="" if role == "type" else column.side,
                unit="" if role == "expiry" else column.unit,
            )
    return column


def _cells_under(column: Column, rows: Rows) -> list[str]:
    texts = [row[column.position] for row in rows if column.position < len(row)]
    return [text for text in texts if text != column.header and not cells.is_blank(text)]


def settle(columns: list[Column], rows: Rows) -> list[Column]:
    """The columns whose cells bear their headers out, best claim first and empty columns last."""
    table = {column: _cells_under(column, rows) for column in columns}
    found = [(_settled(_Sample(column, texts, table)), texts) for column, texts in table.items()]
    found.sort(key=lambda x: (not (x[1] or x[0].certain), x[0].rank, x[0].position))
    return [column for column, _ in found if column.role != "ignore"]


def _may_name_spot(header: str) -> bool:
    own = set(words(header))
    others = {"prev", "previous", "open", "high", "low", "adj", "adjusted", "id", "volume", "size"}
    return bool(own & {"spot", "underlying", "under", "stock", "unadjusted"}) and not own & others


def unnamed(row: Sequence[str], rows: Rows, mapping: Mapping[str, str] | None) -> list[Column]:
    """Columns of types, deltas, option symbols, dates or the spot, known by their cells."""
    claimed, found = recognise(row, mapping), []
    strikes = {c: _cells_under(c, rows) for c in claimed if c.role == "strike"}
    for position in sorted(set(range(len(row))) - user_roles(row, mapping).keys()):
        column = Column(position, row[position], "", Evidence.CELLS)
        texts = _cells_under(column, rows[:40])
        if cells.mostly(lambda text: text.lower() in SIDES, texts):
            role = "type"
        elif delta_labels.by_delta(texts):
            role = "delta"
        elif any(c.position == position for c in claimed):
            continue
        elif cells.mostly(symbols.parse, texts[:9]):
            role = "symbol"
        elif cells.mostly(timestamps.is_written, texts[:9]):
            role = "date"
        elif _may_name_spot(column.header) and _one_price_near_the_strikes(
            _Sample(column, texts, strikes)
        ):
            role = "spot"
        else:
            continue
        found.append(column._replace(role=role))
    return found
