"""What each column holds, according to a sample of its cells."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..._market.conventions import currency_pairs, tickers
from ..tables import cells, timestamps
from . import delta_labels, partial_dates, symbols
from .headers import QUOTES, TIMES, Column, is_call, recognise, words

_CODES = {1, -1}, {0, 1}, {1, 2}  # for calls and puts


class _Context(NamedTuple):
    """What the other columns of a table show."""

    priced: bool
    coin: bool
    strikes: list[float]
    headers: set[str]
    base_currency: str  # the first of the pair, where two rates are named by their currencies


def _is_spot(sample: list[str], strikes: list[float]) -> bool:
    """Whether a column of prices has one value for all options, of the size of the strikes."""
    if len(set(strikes)) < 4 or len(sample) < 4 or len(set(sample)) > 1:
        return False
    return min(strikes) / 1.5 < cells.number(sample[0]) < 1.5 * max(strikes)


def _may_name_spot(header: str) -> bool:
    own = set(words(header))
    others = {"prev", "previous", "open", "high", "low", "adj", "adjusted", "id", "volume", "size"}
    return bool(own & {"spot", "underlying", "under", "stock", "unadjusted"}) and not own & others


def _are_flags(sample: list[str]) -> bool:
    flags = sum(text.lower() in ("0", "1", "true", "false") for text in sample)
    return flags > 0.9 * len(sample)


def _key(header: str) -> str:
    return "".join(words(header))


def _by_content(column: Column, sample: list[str], context: _Context) -> Column | None:
    """Settle the headers that mean different things in different files."""
    role, key = column.role, _key(column.header)
    if column.header == "t" and "T" in context.headers and column.rank >= 0:
        column = column._replace(role=(role := "date"))
    if role in TIMES:
        dated = cells.mostly(
            lambda text: timestamps.moment(text) or partial_dates.parts(text), sample
        )
        # Under "Expiry (days)", 36500 is a count and not a spreadsheet's date, but 20240419 is one.
        spelled_out = role == "expiry" and cells.mostly(lambda text: len(text) > 5, sample)
        if dated and (spelled_out or not column.unit):
            return column._replace(role="expiry", unit="")
        spans = cells.mostly(lambda text: cells.is_number(text) or cells.tenor(text), sample)
        # A header with a unit beats one without, but Year and Day may be parts of a date.
        doubt = 200 if key in ("year", "day") else 100 * (not column.unit)
        rank = column.rank + doubt * (column.rank >= 0)
        return (
            column._replace(role="maturity", rank=rank)
            if spans
            else column._replace(rank=rank + 100)
        )
    if role == "strike" and cells.mostly(lambda text: "%" in text, sample):
        return column._replace(role="moneyness")
    if role == "strike" and delta_labels.by_delta(list(dict.fromkeys(sample))):
        return column._replace(role="delta")
    if column.rank < 0:
        return column
    if role in ("symbol", "underlying", "price") and cells.mostly(symbols.parse, sample):
        return column._replace(role="symbol")
    numeric = cells.mostly(cells.is_number, sample)
    if key == "k" and any(cells.number(text) < 0 for text in sample):
        return column._replace(role="log_moneyness")
    if key in ("call", "put") and _are_flags(sample):
        return column._replace(role="type", side="", rank=80)
    # Beside prices, one vol for all strikes is a model's input, such as the historical vol.
    flat = len(set(context.strikes)) > max(3, 10 * (len(set(sample)) - 1))
    if key in ("sigma", "volatility", "vol") and context.priced and flat and "." in "".join(sample):
        return None
    if role == "symbol":
        names = set(sample)
        repeats = key == "symbol" and not numeric and 3 * len(names) <= len(sample)
        return column._replace(role="underlying", rank=50) if repeats else None
    if key == "currency":  # On a cryptocurrency exchange, it names the underlying.
        return column if cells.mostly(tickers.is_coin, sample) else None
    if role in ("spot", "underlying") and numeric and key != "secid":
        # The underlying of an option on a coin is the future of its expiry.
        if context.coin and key.startswith("underlying"):
            return column._replace(role="forward", rank=50)
        return column._replace(role="spot", rank=column.rank if role == "spot" else 50)
    if role in ("price", "last") and not column.side and _is_spot(sample, context.strikes):
        return column._replace(role="spot", rank=60)
    if key == "rf" and {"r", "rd"} & {*map(_key, context.headers)}:  # the foreign rate
        return column._replace(role="dividend")
    if role == "rate" and context.base_currency.lower() in words(column.header):
        return column._replace(role="dividend")
    if role == "morning":
        flags = cells.mostly(
            lambda text: re.fullmatch(r"[01yn]|[ap]m?|true|false", text, re.I), sample
        )
        return column if flags else None
    if role == "type":
        if key in ("iscall", "isput") or cells.mostly(lambda text: is_call(text) >= 0, sample):
            return column
        codes = {cells.number(text) for text, count in Counter(sample).items() if count > 1}
        if key not in ("side", "flag") and (
            codes in _CODES or {*map(cells.number, sample)} in _CODES
        ):
            return column
        return column._replace(role="style") if key in ("type", "optiontype") else None
    if role == "date":
        return column if cells.mostly(timestamps.moment, sample) else None
    if role in (*QUOTES, "moneyness") and not numeric and not all(map(cells.is_blank, sample)):
        return None
    # Beside prices, Vol in whole numbers is the volume.
    if context.priced and re.fullmatch(r"(c|p|calls?|puts?|bid|ask)?vol\d?", key):
        whole = all(re.fullmatch(r"\d*([,.' ]\d{3})*(\.0)?", text) for text in sample)
        decimals = any(text.startswith(("0.", "0,")) and cells.number(text) for text in sample)
        return column._replace(role="volume") if whole and not decimals else column
    return column


def _cells_under(column: Column, rows: Sequence[Sequence[str]]) -> list[str]:
    texts = [row[column.position] for row in rows if column.position < len(row)]
    return [text for text in texts if text != column.header and not cells.is_blank(text)]


def _names_a_coin(text: str) -> bool:
    return found.coin if (found := symbols.parse(text)) else tickers.is_coin(text)


def settle(columns: list[Column], rows: Sequence[Sequence[str]]) -> list[Column]:
    """The columns whose cells bear their headers out, the best claim to each role first."""
    samples = {column: _cells_under(column, rows) for column in columns}
    names = [texts for c, texts in samples.items() if c.role in ("symbol", "underlying")]
    strikes = [text for c, texts in samples.items() if c.role == "strike" for text in texts]
    rates = [words(column.header) for column in columns if column.role == "rate"]
    codes = sorted({w.upper() for own in rates for w in own if currency_pairs.is_currency(w)})
    context = _Context(
        base_currency=currency_pairs.base_of(codes) if len(codes) == 2 else "",
        priced=any(column.role in ("bid", "price", "last") for column in columns),
        coin=any(cells.mostly(_names_a_coin, texts[:20]) for texts in names),
        strikes=[cells.number(text) for text in strikes if cells.is_number(text)],
        headers={column.header for column in columns},
    )
    settled = []
    for column, sample in samples.items():
        if found := _by_content(column, sample, context):
            settled.append((not sample and found.rank >= 0, found.rank, found.position, found))
    return [column for *_, column in sorted(settled)]


def unnamed(
    row: Sequence[str], rows: Sequence[Sequence[str]], mapping: Mapping[str, str] | None
) -> list[Column]:
    """Columns of types, option symbols, deltas, dates or the spot, known mainly by their cells."""
    known, found = {c.position: c.rank for c in recognise(row, mapping)}, []
    ignored = {c.position for c in recognise(row)} - known.keys()
    listed = [c for c in recognise(row, mapping) if c.role == "strike"]
    strikes = [cells.number(text) for c in listed for text in _cells_under(c, rows)]
    for position, header in enumerate(row):
        column = Column(position, header, "", rank=90)
        texts = (
            []
            if position in ignored or known.get(position, 0) < 0
            else _cells_under(column, rows[:40])
        )
        if cells.mostly(
            lambda text: text.lower() in ("c", "p", "call", "put", "calls", "puts", "ce", "pe"),
            texts,
        ):
            found.append(column._replace(role="type"))
        elif cells.mostly(symbols.parse, texts[:9]) and position not in known:
            found.append(column._replace(role="symbol"))
        elif delta_labels.by_delta(texts):
            found.append(column._replace(role="delta"))
        elif position not in known and cells.mostly(timestamps.is_written, texts[:9]):
            found.append(column._replace(role="date"))
        elif texts and position not in known and _may_name_spot(header):
            spot = _is_spot(texts, list(filter(math.isfinite, strikes)))
            found += [column._replace(role="spot")] if spot else []
    return found
