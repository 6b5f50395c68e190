"""Units that files leave unsaid: decimals or percent, and days, months or years.

The user's keyword comes first, then what the file states, then the size of the numbers. Vols are
decimals if their median is at most 2, and percent from 4; for a volatility index the line is at 10.
Rates are decimals if the largest is at most 0.12, unless they are as round as 0.1, and percent from
0.5. In between, the user is asked.
"""

import re

import numpy as np

from ..._market.arrays import YEARS_IN, Floats
from ..._market.conventions import tickers
from ..._market.keywords import Keywords
from ..._market.messages import Log, ask, listing
from ..tables import cells
from . import headers
from .table import TextTable

_PARTS_OF_A_DAY = {"hours?|hrs?": 24, "minutes?|mins?": 1440, "seconds?|secs?": 86_400}


def unmarked(table: TextTable, role: str) -> np.ndarray:
    """Which cells have no percent sign of their own."""
    return cells.each(lambda text: "%" not in text, table.get(role), bool)


def _says_percent(table: TextTable, role: str) -> bool:
    stated = role in table.columns and table.columns[role].unit == "percent"
    return stated or headers.says_percent(table.header(role))


def _doubt(table: TextTable, role: str, size: float, keyword: str) -> ValueError:
    return ValueError(
        f"{table.header(role) or 'the table'} holds values near {size:.3g}, which may be decimals "
        f"or percent; pass {ask(keyword)}"
    )


def vols(table: TextTable, role: str, ticker: str, keywords: Keywords, log: Log) -> Floats:
    values, bare = table.numbers(role), unmarked(table, role)
    sample = values[bare & (values > 0) & np.isfinite(values)]
    percent = keywords.vol_unit == "percent"
    if sample.size and not keywords.vol_unit:
        size, stated = float(np.median(sample)), _says_percent(table, role)
        low, high = (10, 10) if ticker in tickers.VOLATILITY_INDICES else (2, 4)
        # A column that a spreadsheet showed in percent is often saved as decimals.
        if percent := size >= high or (stated and size > low / 2):
            log.note("Vols are in percent", "vol_unit")
        elif stated:
            log.warn("Vols this small are taken as decimals, not the stated percent", "vol_unit")
        elif size > low:
            raise _doubt(table, role, size, "vol_unit")
    return np.where(bare & percent, values / 100, values)


def _rate_unit(rates: Floats, shown: str, interest: bool) -> str:
    """The unit by the numbers' size, or else the one `shown` by the prices. Empty if in doubt."""
    size, rounded = abs(rates).max(), (rates == rates.round(2)).all()
    if size >= 0.5 or (shown == "percent" and (rounded or size > 0.12)):
        return "percent"
    # As decimals, 0.1 and −0.05 would be rare rates. As percent they were common around 2020.
    rare = not shown and ((rounded and size > 0.08) or (interest and rates.min() < -0.04))
    return "" if size > 0.12 or rare else "decimal"


def rates(
    table: TextTable, roles: list[str], keywords: Keywords, log: Log, shown: str = ""
) -> dict[str, Floats]:
    """Columns of rates as decimals. Those that state no unit share one.

    `shown` is the unit that the file's prices and vols point to, if any.
    """
    values = {role: table.numbers(role) for role in roles if role in table}
    unknown = {}
    for role, x in values.items():
        bare = unmarked(table, role) & np.isfinite(x) & (x != 0)
        if {"bp", "bps"} & {*headers.words(table.header(role))}:
            x /= 1e4
        elif keywords.rate_unit or _says_percent(table, role):
            x[bare] /= 1 if keywords.rate_unit == "decimal" else 100
        elif bare.any():
            unknown[role] = bare
    if not unknown:
        return values
    sizes = {role: abs(values[role][bare]).max() for role, bare in unknown.items()}
    largest = max(sizes, key=sizes.__getitem__)
    if not (unit := _rate_unit(values[largest][unknown[largest]], shown, largest == "rate")):
        raise _doubt(table, largest, sizes[largest], "rate_unit")
    log.note(f"Rates are {'in percent' if unit == 'percent' else 'decimals'}", "rate_unit")
    for role, size in sizes.items() if unit == "percent" else ():
        # Yahoo gives dividend yields in percent, beside which people put a decimal rate.
        decimal = "div" in table.header(largest).lower() and 0.01 <= size <= 0.06
        values[role][unknown[role]] /= 1 if decimal else 100
        if size <= 0.12 and role != largest:
            log.warn(
                f"{table.header(largest)} is in percent; {table.header(role)}, at most "
                f"{size:.3g}, is taken as {'a decimal' if decimal else 'percent'}",
                role,
            )
    return values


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


def years(
    table: TextTable, keywords: Keywords, log: Log, *, unit: str = "", of_rates: bool = False
) -> Floats:
    """The maturity column in years. `unit` is the one that other columns suggest."""
    tenors = cells.each(cells.tenor, table.texts["maturity"], float)
    counts = np.where(np.isnan(tenors), table.numbers("maturity"), np.nan)
    distinct = np.unique(counts[np.isfinite(counts) & (counts > 0)])
    stated, words = table.columns["maturity"].unit, headers.words(table.header("maturity"))
    for names, a_day in _PARTS_OF_A_DAY.items():
        if not (stated or keywords.maturity_unit) and any(re.fullmatch(names, x) for x in words):
            return np.where(np.isnan(tenors), counts / a_day * YEARS_IN["days"], tenors)
    # Expiries lie whole days apart, so a "dte" of 0.02, 0.1 and 0.27 is in years.
    if stated == "days" and distinct.max(initial=0) < 5 and len(set((distinct % 1).round(1))) > 2:
        stated = stated if table.is_certain("maturity") or (distinct > 1).mean() > 0.5 else ""
    stated = keywords.maturity_unit or stated
    if not stated and distinct.size:
        unit = unit or _guess_time_unit(distinct, of_rates)
        log.note(f"Maturities are in {unit}", "maturity_unit")
    unit = stated or unit or "years"
    # Maturities of a century are likely dates of R, SAS or Stata: days from 1960 or 1970.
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
    values = table.numbers(role)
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
    return np.where(cells.each(str.upper, table.texts[role], object) == "ATM", 1.0, values)
