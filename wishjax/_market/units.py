"""Units that files leave unsaid: percent, days, thousandths of a strike, prices in coin."""

import numpy as np
import pandas as pd

from . import cells, headers
from .cells import Floats
from .options import YEARS_IN, Log, Options, ask, listing
from .tables import Table


def unmarked(table: Table, role: str) -> np.ndarray:
    """Which cells have no percent sign of their own."""
    return cells.each(lambda text: "%" not in text, table.texts[role], bool)


def _in_percent(
    table: Table, role: str, size: float, doubt: tuple[float, float], keyword: str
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


def vols(table: Table, role: str, options: Options, log: Log) -> Floats:
    values = table.numbers(role)
    if role not in table:
        return values
    bare = unmarked(table, role)
    sample = values[bare & (values > 0) & np.isfinite(values)]
    percent = options.vol_unit == "percent"
    if sample.size and not options.vol_unit:
        percent = _in_percent(table, role, float(np.median(sample)), (2, 4), "vol_unit")
        if percent:
            log.note("Vols are in percent", "vol_unit")
    return np.where(bare & percent, values / 100, values)


def rates(table: Table, roles: list[str], options: Options, log: Log) -> dict[str, Floats]:
    """Columns of rates as decimals. They share one unit, unless a header says percent."""
    values = {role: table.numbers(role) for role in roles if role in table}
    bare = {role: unmarked(table, role) & np.isfinite(x) for role, x in values.items()}
    percent = dict.fromkeys(values, options.rate_unit == "percent")
    if not options.rate_unit:
        percent = {role: headers.says_percent(table.header(role)) for role in values}
        sizes = {r: abs(x[bare[r]]).max(initial=0) for r, x in values.items() if not percent[r]}
        if any(sizes.values()):
            role = max(sizes, key=sizes.__getitem__)
            shared = _in_percent(table, role, sizes[role], (0.12, 0.5), "rate_unit")
            percent |= dict.fromkeys(sizes, shared)
            log.note(f"Rates are {'in percent' if shared else 'decimals'}", "rate_unit")
    return {role: np.where(bare[role] & percent[role], x / 100, x) for role, x in values.items()}


def _guess_time_unit(counts: Floats, whole_years: float) -> str:
    top, whole = counts.max(), (counts % 1 == 0).all()
    monthly = counts.min() <= 6 and top <= 600 and (counts[counts > 12] % 6 == 0).all()
    if top <= whole_years or (top <= 50 and not whole and counts.min() < 2):
        return "years"
    if top > 50 and not (whole and monthly):
        return "days"
    raise ValueError(
        f"the maturities {listing(f'{count:g}' for count in counts)} may be days, months or "
        f"years; pass {ask('maturity_unit')}"
    )


def years(
    table: Table, options: Options, log: Log, *, unit: str = "", whole_years: float = 5
) -> Floats:
    """The maturity column in years. Whole numbers up to `whole_years` are taken for years."""
    tenors = cells.each(cells.tenor, table.texts["maturity"], float)
    counts = np.where(np.isnan(tenors), table.numbers("maturity"), np.nan)
    distinct = np.unique(counts[np.isfinite(counts) & (counts > 0)])
    stated = options.maturity_unit or table.columns["maturity"].unit
    if not stated and distinct.size:
        unit = unit or _guess_time_unit(distinct, whole_years)
        log.note(f"Maturities are in {unit}", "maturity_unit")
    return np.where(np.isnan(tenors), counts / (1 / YEARS_IN[stated or unit or "years"]), tenors)


def moneyness(table: Table, role: str, log: Log) -> Floats:
    """Strikes as multiples of their base."""
    values, at_the_money = table.numbers(role), cells.each(str.upper, table.texts[role], object)
    at_the_money = at_the_money == "ATM"
    bare, known = unmarked(table, role), values[np.isfinite(values)]
    if role == "log_moneyness":
        values = np.exp(np.minimum(values, 710))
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
    return np.where(at_the_money, 1.0, values)


def _level(frame: pd.DataFrame, options: Options) -> float:
    """The size of the underlying's price, NaN if the file does not give it."""
    known = np.concatenate([frame["forward"], frame["spot"]])
    return options.spot or (float(np.median(known[known > 0])) if (known > 0).any() else np.nan)


def _parity_scale(pairs: pd.DataFrame) -> tuple[float, float]:
    """How fast a call less its put falls with the strike, and the strike where they are equal."""
    steps = pairs.groupby("group")[["strike", "gap"]].diff().dropna()
    if steps.empty:
        return np.nan, np.nan
    crossing = pairs["strike"].to_numpy()[np.argmin(abs(pairs["gap"].to_numpy()))]
    return -float(np.median(steps["gap"] / steps["strike"])), crossing


def strike_scale(frame: pd.DataFrame, pairs: pd.DataFrame, options: Options, log: Log) -> float:
    """The number that the file's strikes must be divided by."""
    if options.strike_scale:
        return options.strike_scale
    level, (slope, crossing) = _level(frame, options), _parity_scale(pairs)
    if np.isnan(level):
        thousandths = 0.5 < 1000 * slope < 1.2 and slope * crossing > 1.5
    else:
        thousandths = 250 < np.median(frame["strike"]) / level < 4000
    if thousandths:
        log.note("Strikes are in thousandths", "strike_scale")
    return 1000.0 if thousandths else 1.0


def in_coin(frame: pd.DataFrame, pairs: pd.DataFrame, options: Options, log: Log) -> bool:
    """Whether prices are in units of the underlying, as on cryptocurrency exchanges."""
    if options.price_unit:
        return options.price_unit == "underlying"
    slope, crossing = _parity_scale(pairs)
    level = _level(frame, options)
    if np.isfinite(slope):
        coin = slope < 0.3 and 0.7 < slope * crossing < 1.4
    else:
        # Near the money an option is worth about 0.4·vol·√T of the underlying.
        root_time = np.sqrt(frame["maturity"].to_numpy())
        near = abs(frame["strike"].to_numpy() / level - 1) < 0.2 * root_time
        vol = frame["price"].to_numpy()[near] / (0.4 * root_time[near])
        coin = bool(near.any()) and 0.1 < np.median(vol) < min(5, 0.01 * level)
    if coin:
        log.note("Prices are in units of the underlying", "price_unit")
    return bool(coin)
