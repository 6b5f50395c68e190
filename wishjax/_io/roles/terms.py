"""Each row's strike, type, exercise style and settlement, from its columns and its symbol."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._market.arrays import Floats, Texts, Times, days
from ..._market.conventions import tickers
from ..._market.conventions.settlement import Venue, monthly_expiries
from ..._market.inference import scales
from ..._market.keywords import Keywords
from ..._market.messages import Log, listing
from ..tables import cells
from . import headers, symbols, units
from .contents import TYPED_STRIKE
from .table import TextTable

_STYLE = re.compile(
    r"(americ|europe)an\W+(?:style|exercise|option)|(?:style|exercise)\W+(americ|europe)an", re.I
)


class Symbols(NamedTuple):
    """What each row's option symbol says; empty or NaN where there is none."""

    root: Texts
    expiry: Times
    call: Floats
    strike: Floats
    coin: np.ndarray

    def select(self, index: Any) -> "Symbols":
        return Symbols._make(values[index] for values in self)


def decode_symbols(table: TextTable) -> Symbols:
    """What the symbols say. Strikes such as 4500.00C are split into strikes and types."""
    if cells.mostly(TYPED_STRIKE.fullmatch, (texts := table.get("strike"))[:20]):
        table.texts.setdefault("type", cells.each(lambda text: text[-1:], texts, object))
        table.texts["strike"] = cells.each(lambda x: TYPED_STRIKE.sub(r"\1", x), texts, object)
    codes, distinct = pd.factorize(table.get("symbol"))
    rows = [symbols.parse(text) or ("", None, np.nan, np.nan, False, False) for text in distinct]
    root, expiry, call, strike, coin, padded = zip(*rows, strict=True)
    strike, padded = np.array(strike, float), np.array(padded)
    if padded.any():
        # Some vendors leave out the leading zeros of a strike in thousandths.
        strike = np.where(~padded & (strike > 10 * strike[padded].max()), strike / 1000, strike)
    expiry = pd.DatetimeIndex(expiry).to_numpy("datetime64[s]")
    found = Symbols(np.array(root, object), expiry, np.array(call, float), strike, np.array(coin))
    return found.select(codes)


def types(table: TextTable, coded: Floats, keywords: Keywords, log: Log) -> Floats:
    """1 for a call, 0 for a put, NaN if unknown. A column beats the symbols."""
    listed = cells.each(headers.is_call, table.get("type"), float)
    if flag := re.fullmatch("(?:is)?(call|put)", "".join(headers.words(table.header("type")))):
        truth = {"1": 1.0, "true": 1.0, "0": 0.0, "false": 0.0}
        said = cells.each(lambda text: truth.get(text.lower(), np.nan), table.get("type"), float)
        listed = np.where(np.isnan(said), listed, said == (flag[1] == "call"))
    elif np.isnan(listed).all() and {1, -1} <= set(sign := table.numbers("type")):
        listed = np.where(abs(sign) == 1, sign > 0, np.nan)
    if (differ := listed + coded == 1).any() and "type" in table.columns:
        header, lines = table.header("type"), listing(table.line[differ])
        log.warn(f"{header} and the symbol disagree on line {lines}; the column is used")
    call = np.where(np.isnan(listed), coded, listed)
    if keywords.option_type and np.isnan(call).all() and len(set(table.get("type")) - {""}) < 2:
        return np.full(len(table), float(keywords.option_type == "call"))
    return call


def _reconciled(table: TextTable, coded: Floats, keywords: Keywords, log: Log) -> Floats:
    """The column's strikes, and the symbols' where it has none. The symbols tell its unit."""
    listed = table.numbers("strike")
    ratios = (listed / coded)[np.isfinite(listed / coded)]
    if ratios.size and np.mean(abs(ratios / 1000 - 1) < 0.01) > 0.5 and not keywords.strike_scale:
        log.note("The symbols show that the strikes are in thousandths", "strike_scale")
        listed = listed / 1000
    # A symbol may round its strike, so only a difference of 1 or more counts.
    if (differ := np.isfinite(listed) & (abs(listed - coded) >= 1)).any():
        lines = listing(np.unique(table.line[differ]))
        log.note(f"The strike and the symbol disagree on line {lines}; the strike is used")
    return np.where(np.isfinite(listed), listed, coded)


def find_bare_deltas(table: TextTable, keywords: Keywords, log: Log) -> None:
    """Take a grid's unnamed labels for deltas if they run as 10, 25, 50, 75, 90 do."""
    if not table.grid or "strike" not in table or table.header("strike"):
        return
    labels = np.unique(table.numbers("strike"))
    whole = 1 if labels[-1] < 1 else 100
    mirrored = len(labels) > 2 and np.allclose(labels + labels[::-1], whole)
    level = scales.level(table.numbers("forward"), table.numbers("spot"), keywords)
    near = 0.25 < level / whole < 1
    if mirrored and 0 < labels[0] <= whole / 4 and not near and not keywords.moneyness:
        log.warn(f"The labels {labels[0]:g} to {labels[-1]:g} are taken for deltas, not strikes")
        table.rename("strike", "delta")


def strikes(
    table: TextTable, coded: Floats, keywords: Keywords, log: Log
) -> tuple[Floats, str | None]:
    """Strikes or moneyness, and for moneyness what the header says it is of."""
    if np.isfinite(coded).any():
        return _reconciled(table, coded, keywords, log), None
    role = next((role for role in headers.STRIKES if role in table), "strike")
    if role == "strike":
        strike = table.numbers("strike")
        if not (known := strike[np.isfinite(strike)]).size:
            return strike, None
        unnamed = table.grid and not table.header("strike")
        level = scales.level(table.numbers("forward"), table.numbers("spot"), keywords)
        centred = any(known.min() < mid < known.max() < 4 * mid for mid in (1, 100))
        apart = level < known.min() / 1.5 or level > known.max() * 1.5
        marked = headers.says_percent(table.header("strike")) or "ATM" in table.texts["strike"]
        if not centred or not (marked or keywords.moneyness or (unnamed and apart)):
            return strike, None
        log.note("The strikes are moneyness")
    base = headers.moneyness_base(table.header(role))
    return units.moneyness(table, role, log), keywords.moneyness or base


def american(table: TextTable) -> Floats:
    """1 where the file says American, 0 where it says European, else NaN."""

    def style(text: str) -> float:
        word = text.lower()
        # The types CA, PA, CE and PE of India's exchanges end in the style.
        if word in ("a", "ca", "pa") or "americ" in word:
            return 1.0
        return 0.0 if word in ("e", "ce", "pe") or "europ" in word else np.nan

    match = _STYLE.search(" ".join(text for row in table.title for text in row))
    found = np.full(len(table), style(match[0] if match else ""))
    for role in ("type", "style"):
        listed = cells.each(style, table.get(role), float)
        found = np.where(np.isnan(listed), found, listed)
    return found


def venue(table: TextTable, coded: Symbols, ticker: str) -> Venue:
    if coded.coin.any() or (not coded.root.any() and tickers.is_coin(ticker)):
        return Venue.COIN
    us_symbols = coded.root.any() and ticker not in tickers.OTHER_INDICES
    in_us = us_symbols or ticker in tickers.US_INDICES or "morning" in table
    return Venue.US if in_us else Venue.OTHER


def morning_settled(table: TextTable, coded: Symbols, ticker: str, expiry: Times) -> np.ndarray:
    """From a column that says so, else from each option's root, else from the underlying."""
    if "morning" in table:
        words = ("1", "true", "y", "yes", "a", "am")
        return cells.each(lambda text: text.lower() in words, table.texts["morning"], bool)
    roots = coded.root if coded.root.any() else table.get("series")
    if not roots.any() and "underlying" in table:
        roots = np.full(len(table), ticker, object)
    morning = cells.each(lambda root: root.upper() in tickers.MORNING_ROOTS, roots, bool)
    # Vendors also file the weekly options, which settle at the close, under the index's name.
    monthly = days(expiry) == monthly_expiries(expiry)
    return morning & (monthly | (ticker in tickers.VOLATILITY_INDICES))
