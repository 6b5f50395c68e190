"""Units that files leave unsaid: percent, days, thousandths of a strike, prices in coin.

Vols are decimals if their median is at most 2, and percent from 4; for a volatility index the line
is at 10. Rates are decimals if the largest is at most 0.12, and percent from 0.5. In between, the
header or the user must say.
"""

import re
from collections.abc import Sequence

import numpy as np

from ..._market.arrays import YEARS_IN, Floats
from ..._market.conventions import tickers
from ..._market.keywords import Keywords
from ..._market.messages import Log, ask, listing
from ..tables import cells
from . import headers
from .table import TextTable

_RATES = 0.12, 0.5  # Between these sizes, rates may be decimals or percent.
_PARTS_OF_A_DAY = {"hours?|hrs?": 24, "minutes?|mins?": 1440, "seconds?|secs?": 86_400}


def unmarked(table: TextTable, role: str) -> np.ndarray:
    """Which cells have no percent sign of their own."""
    return cells.each(lambda text: "%" not in text, table.texts[role], bool)


def _in_percent(
    table: TextTable, role: str, size: float, doubt: tuple[float, float], keyword: str
) -> bool:
    """Whether numbers of this size are in percent. In the doubtful range the header must say."""
    if size <= doubt[0]:
        return False
    if size >= doubt[1] or headers.says_percent(table.header(role)):
        return True
    raise ValueError(
        f"{table.header(role) or 'the table'} holds values near {size:.3g}, which may be decimals "
        f"or percent; pass {ask(keyword)}"
    )


def vols(table: TextTable, role: str, ticker: str, keywords: Keywords, log: Log) -> Floats:
    values = table.numbers(role)
    if role not in table:
        return values
    bare = unmarked(table, role)
    sample = values[bare & (values > 0) & np.isfinite(values)]
    percent = keywords.vol_unit == "percent"
    if sample.size and not keywords.vol_unit:
        doubt = (10, 10) if ticker in tickers.VOLATILITY_INDICES else (2, 4)
        percent = _in_percent(table, role, float(np.median(sample)), doubt, "vol_unit")
        if percent:
            log.note("Vols are in percent", "vol_unit")
    return np.where(bare & percent, values / 100, values)


def rates(table: TextTable, roles: list[str], keywords: Keywords, log: Log) -> dict[str, Floats]:
    """Columns of rates as decimals. They share one unit, unless a header says percent."""
    values = {role: table.numbers(role) for role in roles if role in table}
    bare = {role: unmarked(table, role) & np.isfinite(x) for role, x in values.items()}
    for role in (r for r in values if {"bp", "bps"} & {*headers.words(table.header(r))}):
        values[role], bare[role] = values[role] / 1e4, np.zeros(len(table), bool)
    percent = dict.fromkeys(values, keywords.rate_unit == "percent")
    if not keywords.rate_unit:
        percent = {role: headers.says_percent(table.header(role)) for role in values}
        sizes = {r: abs(x[bare[r]]).max(initial=0) for r, x in values.items() if not percent[r]}
        if any(sizes.values()):
            role = max(sizes, key=sizes.__getitem__)
            shared = _in_percent(table, role, sizes[role], _RATES, "rate_unit")
            percent |= dict.fromkeys(sizes, shared)
            for other in (r for r, size in sizes.items() if shared and 0 < size <= _RATES[0]):
                # Yahoo gives dividend yields in percent, beside which people put a decimal rate.
                yahoo = "div" in table.header(role).lower() and 0.01 <= sizes[other] <= 0.06
                percent[other] = not yahoo
                log.warn(
                    f"{table.header(role)} is in percent; {table.header(other)}, at most "
                    f"{sizes[other]:.3g}, is taken as {'a decimal' if yahoo else 'percent'}",
                    other,
                )
            log.note(f"Rates are {'in percent' if shared else 'decimals'}", "rate_unit")
    return {role: np.where(bare[role] & percent[role], x / 100, x) for role, x in values.items()}


def _guess_time_unit(counts: Floats, of_rates: bool) -> str:
    """`counts` are distinct and in order. Curves run to far more years than options do."""
    first, top, whole = counts[0], counts[-1], (counts % 1 == 0).all()
    monthly = whole and first <= 6 and top <= 600 and (counts[counts > 12] % 6 == 0).all()
    if top <= 5 or (not whole and first < 2 and top <= (150 if of_rates else 50)):
        return "years"
    if of_rates and top <= 50 and first < 7 and not (monthly and 12 in counts and 5 not in counts):
        return "years"
    every_step = of_rates and len(counts) == top <= 600  # Fitted curves list each month or year.
    if top > 50 and not monthly and not every_step:
        return "days"
    raise ValueError(
        f"the maturities {listing(f'{count:g}' for count in counts)} may be days, months or "
        f"years; pass {ask('maturity_unit')}"
    )


def _units_in_a_day(words: Sequence[str]) -> int | None:
    """24 for a header that names hours, and likewise for minutes and seconds."""
    for names, count in _PARTS_OF_A_DAY.items():
        if any(re.fullmatch(names, word) for word in words):
            return count
    return None


def years(
    table: TextTable, keywords: Keywords, log: Log, *, unit: str = "", of_rates: bool = False
) -> Floats:
    """The maturity column in years. `unit` is the one that other columns suggest."""
    tenors = cells.each(cells.tenor, table.texts["maturity"], float)
    counts = np.where(np.isnan(tenors), table.numbers("maturity"), np.nan)
    distinct = np.unique(counts[np.isfinite(counts) & (counts > 0)])
    stated, words = table.columns["maturity"].unit, headers.words(table.header("maturity"))
    if not (stated or keywords.maturity_unit) and (a_day := _units_in_a_day(words)):
        return np.where(np.isnan(tenors), counts / a_day * YEARS_IN["days"], tenors)
    # Expiries lie whole days apart, so a "dte" of 0.02, 0.1 and 0.27 is in years.
    if stated == "days" and distinct.max(initial=0) < 5 and len(set((distinct % 1).round(1))) > 2:
        stated = stated if table.columns["maturity"].rank < 0 or (distinct > 1).mean() > 0.5 else ""
    stated = keywords.maturity_unit or stated
    if not stated and distinct.size:
        unit = unit or _guess_time_unit(distinct, of_rates)
        log.note(f"Maturities are in {unit}", "maturity_unit")
    unit = stated or unit or "years"
    # R, SAS and Stata count their dates in days from 1960 or 1970.
    if distinct.size and max(np.median(distinct), 3.3 * distinct[0]) * YEARS_IN[unit] > 100:
        raise ValueError(
            f"{table.header('maturity') or 'the table'} holds maturities such as "
            f"{np.median(distinct):.10g} {unit}; pass {ask('maturity_unit')}, or if they are "
            "dates, write them as YYYY-MM-DD"
        )
    traded = {"trading", "business"} & {*words}
    a_year = 252 if traded and unit == "days" else 1 / YEARS_IN[unit]
    return np.where(np.isnan(tenors), counts / a_year, tenors)


def moneyness(table: TextTable, role: str, log: Log) -> Floats:
    """Strikes as multiples of their base."""
    values, at_the_money = table.numbers(role), cells.each(str.upper, table.texts[role], object)
    at_the_money = at_the_money == "ATM"
    bare, known = unmarked(table, role), values[np.isfinite(values)]
    if role == "log_moneyness":
        values = np.exp(np.minimum(values, 710))
        if base := headers.moneyness_base(table.header(role)):
            log.note(f"{table.header(role)} is by default of the {base}", "moneyness")
    elif (known <= 0).any():
        if (bare & (values != 0) & np.isfinite(values)).any():
            raise ValueError(
                f"moneyness must be positive, got {known.min():g}; if it is a logarithm, give it "
                f"the role log_moneyness with {ask('columns')}"
            )
        log.note("Moneyness is an offset from 100%")
        values = 1 + values
    elif known.size and np.median(known) > 10:
        log.note("Moneyness is in percent")
        values = np.where(bare, values / 100, values)
    if headers.over_strike(table.header(role)):
        log.note(f"{table.header(role)} has the strike below the line, so it is inverted")
        values = 1 / values
    return np.where(at_the_money, 1.0, values)
