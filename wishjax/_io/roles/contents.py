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
from .headers import QUOTES, SIDES, TIMES, Rows, is_call, recognise, user_roles, words

TYPED_STRIKE = re.compile(r"([\d.,]+) ?([CP])")
_WHOLE_NUMBER = re.compile(r"(?!0[.,]\d*[1-9])\d*([,.' ]\d{3})*(\.0)?")
_PRICED = "bid", "price", "last"
_SPOT_WORDS = {"spot", "underlying", "under", "stock", "unadjusted"}
_NOT_SPOT = {"prev", "previous", "open", "high", "low", "adj", "adjusted", "id", "volume", "size"}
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

    def match(self, pattern: str, share: float) -> bool:
        count = sum(bool(re.fullmatch(pattern, text, re.I)) for text in self.texts)
        return count > share * len(self.texts)

    def beside(self, *roles: str) -> dict[Column, list[str]]:
        return {column: texts for column, texts in self.table.items() if column.role in roles}

    def strikes(self) -> set[float]:
        texts = {text for own in self.beside("strike").values() for text in own}
        return {cells.number(text) for text in texts if cells.is_number(text)}

    def t_beside_capital_t(self) -> bool:
        """In the notation of textbooks, t is today and T the expiry."""
        return (
            self.column.header == "t"
            and not self.column.certain
            and any(c.header == "T" for c in self.table)
        )

    def dates(self) -> bool:
        """Under "Expiry (days)", 36500 is a count, not a spreadsheet's date. 20240419 is a date."""
        spelled_out = self.column.role == "expiry" and self.mostly(lambda text: len(text) > 5)
        dated = self.mostly(lambda text: timestamps.moment(text) or partial_dates.parts(text))
        return dated and (spelled_out or not self.column.unit)

    def deltas(self) -> bool:
        """25C is a strike with its type, unless labels such as ATM or 25DP stand beside it."""
        return delta_labels.by_delta(self.texts) and not all(
            TYPED_STRIKE.fullmatch(text) for text in self.texts if delta_labels.label(text)
        )

    def repeated_names(self) -> bool:
        repeated = 3 * len(set(self.texts)) <= len(self.texts)
        return self.headed("symbol") and repeated and not self.numeric

    def future_of_a_coin(self) -> bool:
        """The underlying of an option on a cryptocurrency is the future of its expiry."""
        names = [x for own in self.beside("symbol", "underlying").values() for x in own[:20]]
        coins = (own.coin if (own := symbols.parse(x)) else is_coin(x) for x in names)
        return self.headed("underlying.*") and self.numeric and any(coins)

    def one_price_near_the_strikes(self) -> bool:
        if (
            self.column.side
            or len(self.texts) < 4
            or len(set(self.texts)) > 1
            or len(self.strikes()) < 4
        ):
            return False
        return min(self.strikes()) / 1.5 < cells.number(self.texts[0]) < 1.5 * max(self.strikes())

    def foreign_rate(self) -> bool:
        """Whether it is rf beside r or rd, or the rate of the first of a pair's two currencies."""
        rates = [words(column.header) for column in self.beside("rate")]
        if self.headed("rf"):
            return bool({"r", "rd"} & {*map("".join, rates)})
        codes = sorted({w.upper() for own in rates for w in own if currency_pairs.is_currency(w)})
        return len(codes) == 2 and currency_pairs.base_of(codes).lower() in words(
            self.column.header
        )

    def types(self) -> bool:
        if self.headed("is(call|put)") or self.mostly(lambda text: is_call(text) >= 0):
            return True
        repeated = [text for text, count in Counter(self.texts).items() if count > 1]
        coded = any({*map(cells.number, texts)} in _TYPE_CODES for texts in (repeated, self.texts))
        return coded and not self.headed("side|flag")

    def input_vol(self) -> bool:
        """Beside prices, one vol for all strikes is a model's input, such as the historical vol."""
        flat = len(self.strikes()) > max(3, 10 * (len(set(self.texts)) - 1))
        return self.headed("sigma|volatility|vol") and flat and "." in "".join(self.texts)

    def volume(self) -> bool:
        """Beside prices, Vol in whole numbers is the volume."""
        whole = all(map(_WHOLE_NUMBER.fullmatch, self.texts))
        return self.headed(r"(c|p|calls?|puts?|bid|ask)?vol\d?") and whole


class _Rule(NamedTuple):
    claimed: Collection[str]  # the roles, by header or from the user, that the rule is for
    test: Callable[[_Sample], Any]
    role: str  # the role that the column then takes: "" for the claimed one, or "ignore"
    evidence: Evidence = Evidence.HEADER  # the most that its claim then counts for


_RELATED = Evidence.RELATED_HEADER
# The first rule that fits a column decides.
_RULES = (
    # How a time or a strike is spelled, whoever named the column
    _Rule(TIMES, lambda s: s.t_beside_capital_t() and s.dates(), "date"),
    _Rule(TIMES, _Sample.t_beside_capital_t, "ignore"),
    _Rule(TIMES, _Sample.dates, "expiry"),
    _Rule(TIMES, lambda s: not (s.numeric or s.mostly(cells.years)), "", Evidence.DOUBTFUL),
    _Rule(TIMES, lambda s: s.headed("year|day"), "maturity", Evidence.DOUBTFUL),
    _Rule(TIMES, lambda s: s.column.unit, "maturity"),
    _Rule(TIMES, lambda s: True, "maturity", Evidence.CELLS),
    _Rule({"strike"}, lambda s: s.mostly(lambda text: "%" in text), "moneyness"),
    # No guess below this line overrules the user
    _Rule(ALIASES, lambda s: s.column.certain, ""),
    # Headers that mean different things in different files
    _Rule({"strike"}, _Sample.deltas, "delta"),
    _Rule({"strike"}, lambda s: s.headed("k") and min(s.strikes() or [0]) < 0, "log_moneyness"),
    _Rule({"symbol", "underlying", "price"}, lambda s: s.mostly(symbols.parse), "symbol"),
    _Rule({"symbol"}, _Sample.repeated_names, "underlying", _RELATED),
    _Rule({"underlying"}, lambda s: s.headed("currency") and not s.mostly(is_coin), "ignore"),
    _Rule({"spot", "underlying"}, _Sample.future_of_a_coin, "forward", _RELATED),
    _Rule({"underlying"}, lambda s: s.numeric and not s.headed("secid"), "spot", _RELATED),
    _Rule(
        {"price"},
        lambda s: s.headed("call|put") and s.match("[01]|true|false", 0.9),
        "type",
        _RELATED,
    ),
    _Rule({"price", "last"}, _Sample.one_price_near_the_strikes, "spot", Evidence.CELLS),
    _Rule({"rate"}, _Sample.foreign_rate, "dividend"),
    _Rule({"type"}, _Sample.types, ""),
    _Rule({"type"}, lambda s: s.headed("(option)?type"), "style"),
    _Rule({"implied_vol"}, lambda s: s.beside(*_PRICED) and s.input_vol(), "ignore"),
    _Rule(QUOTES, lambda s: s.beside(*_PRICED) and s.volume(), "volume"),
    # Headers that the cells do not bear out
    _Rule({"symbol", "type"}, lambda s: True, "ignore"),
    _Rule({"morning"}, lambda s: not s.match("[01yn]|[ap]m?|true|false", 0.5), "ignore"),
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
    found.sort(key=lambda x: (not (x[1] or x[0].certain), x[0].evidence, x[0].order, x[0]))
    return [column for column, _ in found if column.role != "ignore"]


def unnamed(row: Sequence[str], rows: Rows, mapping: Mapping[str, str] | None) -> list[Column]:
    """Columns of types, deltas, option symbols, dates or the spot, known by their cells."""
    claimed, found = recognise(row, mapping), []
    strikes = {c: _cells_under(c, rows) for c in claimed if c.role == "strike"}
    for position in sorted(set(range(len(row))) - user_roles(row, mapping).keys()):
        column = Column(position, row[position], "", Evidence.CELLS)
        texts, own = _cells_under(column, rows[:40]), set(words(column.header))
        sample, free = _Sample(column, texts, strikes), all(c.position != position for c in claimed)
        spot = free and own & _SPOT_WORDS and not own & _NOT_SPOT
        shown = {
            "type": sample.mostly(lambda text: text.lower() in SIDES),
            "symbol": free and cells.mostly(symbols.parse, texts[:9]),
            "delta": delta_labels.by_delta(texts),
            "date": free and cells.mostly(timestamps.is_written, texts[:9]),
            "spot": spot and sample.one_price_near_the_strikes(),
        }
        found += [column._replace(role=role) for role in shown if shown[role]][:1]
    return found
