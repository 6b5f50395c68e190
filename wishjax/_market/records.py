"""From a table of text to typed records of one underlying."""

import dataclasses
import re

import numpy as np
import pandas as pd

from . import cells, headers, symbols, tables, timing, units
from .headers import Column
from .options import Log, Options, ask, flag, listing
from .tables import Table
from .values import PRICES, VOLS, are_vols, check_grid

_AMERICAN = re.compile(r"american\W+(style|exercise|option)|(style|exercise)\W+american", re.I)


@dataclasses.dataclass
class Records:
    """One row an option, with NaN for what the file does not give.

    The frame has `line`, `date`, `expiry`, `last_trade`, `maturity`, `strike`, `call`, `series`,
    the prices and vols, `forward`, `discount`, `spot`, `rate`, `dividend`, `american` and
    `unreadable`.
    """

    frame: pd.DataFrame
    name: str
    in_vols: bool  # whether the vols, not the prices, are the quotes
    two_sided: bool  # whether a quote needs a bid and an ask
    tidy: bool
    grid: bool
    relative_to: str | None  # "spot" or "forward" if strikes are moneyness; "" if unsaid
    rate_doubt: str  # why the file's rates cannot be used, if so


def _contracts(table: Table) -> pd.DataFrame:
    """What each row's symbol says."""
    codes, distinct = pd.factorize(table.texts.get("symbol", tables.constant("", len(table))))
    rows = [symbols.contract(text) or ("", None, np.nan, np.nan) for text in distinct]
    frame = pd.DataFrame(rows, columns=pd.Index(symbols.Contract._fields))
    return frame.iloc[codes].reset_index(drop=True)


def _ticker(text: str) -> str:
    return cells.plain(text).upper().strip("^$. ")


def _choose_underlying(
    table: Table, roots: cells.Texts, options: Options, log: Log
) -> tuple[np.ndarray, str]:
    """The rows of the one underlying, or of the series that the user names."""
    if not roots.any() and "underlying" in table:
        roots = cells.each(_ticker, table.texts["underlying"], object)
        # Footers and remarks are not tickers.
        strikes = [table.numbers(role) for role in headers.STRIKES]
        roots = np.where(np.isfinite(strikes).any(axis=0), roots, "")
    family = symbols.families(filter(None, pd.unique(roots)))
    names = sorted(set(family.values()))
    if options.underlying is None or not names:
        if len(names) > 1:
            raise ValueError(
                f"it holds several underlyings: {listing(names)}; choose with {ask('underlying')}"
            )
        return np.ones(len(table), bool), "".join(names)
    wanted = _ticker(str(options.underlying))
    chosen = cells.each(lambda root: wanted in (root, family.get(root)), roots, bool)
    if not chosen.any() and "series" in table:
        chosen = cells.each(lambda text: text.upper() == wanted, table.texts["series"], bool)
    if not chosen.any():
        offered = listing(sorted({*names, *family}))
        raise ValueError(f"{ask('underlying')} must be one of {offered}, got {wanted!r}")
    if not chosen.all():
        log.note(f"Kept the {chosen.sum()} options on {wanted} of {len(chosen)} in the file")
    return chosen, wanted


def _types(table: Table, coded: np.ndarray, options: Options) -> cells.Floats:
    call = coded
    if "type" in table:
        listed = cells.each(headers.is_call, table.texts["type"], float)
        if "".join(headers.words(table.header("type"))) == "iscall":
            listed = np.where(np.isnan(listed), table.numbers("type") > 0, listed)
        call = np.where(np.isnan(listed), coded, listed)
    if options.option_type and np.isnan(call).all():
        return np.full(len(table), float(options.option_type == "call"))
    return call


def _strikes(
    table: Table, coded: cells.Floats, facts: dict[str, str], options: Options, log: Log
) -> tuple[cells.Floats, str | None]:
    """Strikes or moneyness, and for moneyness what the header says it is of."""
    role = next((role for role in headers.STRIKES if role in table), "strike")
    if role == "strike" or np.isfinite(coded).any():
        listed = table.numbers("strike")
        strike = np.where(np.isnan(coded), listed, coded)
        known = strike[np.isfinite(strike)]
        if np.isfinite(coded).any() or not known.size:
            # Symbols have no room for every decimal, so a column that agrees with them wins.
            return np.where(abs(listed - strike) < 1, listed, strike), None
        unnamed = table.grid and not table.header("strike")
        levels = np.r_[table.numbers("spot"), table.numbers("forward")]
        levels = np.r_[levels, options.spot or cells.number(facts.get("spot", ""))]
        level = np.median(levels[levels > 0]) if (levels > 0).any() else np.nan
        centred = any(known.min() < mid < known.max() < 4 * mid for mid in (1, 100))
        apart = level < known.min() / 1.5 or level > known.max() * 1.5
        marked = headers.says_percent(table.header("strike")) or "ATM" in table.texts["strike"]
        if not centred or not (marked or options.moneyness or (unnamed and apart)):
            return strike, None
        log.note("The strikes are moneyness")
    header = "".join(headers.words(table.header(role)))
    says_forward = re.search("forward|fwd|kf|^log(moneyness|strike)$", header)
    base = "forward" if says_forward else "spot" if re.search("spot|ks$", header) else ""
    return units.moneyness(table, role, log), options.moneyness or base


def read_records(table: Table, options: Options, log: Log) -> Records:
    contracts = _contracts(table)
    rows, name = _choose_underlying(table, contracts["root"].to_numpy(object), options, log)
    table, contracts = table.select(rows), contracts.loc[rows]
    facts = tables.title_facts(table.title)
    for role in tables.LEVELS:
        if role in facts and role not in table:
            table.texts[role] = tables.constant(facts[role], len(table))
            table.columns[role] = Column(0, f"the title's {role}", role)

    call = _types(table, contracts["call"].to_numpy(float), options)
    strike, relative_to = _strikes(table, contracts["strike"].to_numpy(float), facts, options, log)
    idle = {
        "underlying": not name,
        "moneyness": relative_to is None,
        "option_type": "type" in table or "symbol" in table,
    }
    for keyword in (key for key in idle if idle[key] and getattr(options, key) is not None):
        log.warn(f"{keyword}= ({flag(keyword)}) does not apply to this file and is not used")
    in_vols = are_vols(table, strike, call, options, log)
    coded = contracts["expiry"].to_numpy("datetime64[s]")
    times = timing.timing(table, facts, coded, not in_vols or "symbol" in table, options, log)
    numbers = {role: table.numbers(role) for role in (*PRICES, "forward", "discount", "spot")}
    for role in VOLS:
        numbers[role] = units.vols(table, role, options, log) if in_vols else np.nan * strike
    if table.grid and not options.values:
        check_grid(times.maturity, numbers["implied_vol"])
    numbers["rate"] = numbers["dividend"] = np.full(len(table), np.nan)
    rate_doubt = ""
    try:
        wanted = [role for role in ("rate", "dividend") if getattr(options, role) is None]
        numbers |= units.rates(table, wanted, options, log)
    except ValueError as error:
        rate_doubt = str(error)

    sides = VOLS if in_vols else PRICES
    two_sided = sides[0] in table and sides[1] in table and not (in_vols and sides[2] in table)
    needed = [*(sides[:2] if two_sided else sides[2:]), "forward", "discount", "rate", "dividend"]
    unreadable = np.isinf([numbers[role] for role in needed]).any(axis=0)
    unreadable |= ~(np.isfinite(strike) & (strike > 0)) | ~np.isfinite(times.maturity)
    unreadable |= np.isnan(call) & (not in_vols)
    unreadable |= (numbers["forward"] < 0) | (numbers["discount"] <= 0) | (numbers["discount"] > 2)

    blank = tables.constant("", len(table))
    roots = contracts["root"].to_numpy(object)
    series = table.texts["series"] if "series" in table and len(set(roots)) < 2 else roots
    title = " ".join(text for row in table.title for text in row)
    style = table.texts.get("style", blank)
    american = cells.each(lambda text: text.lower() == "a" or "americ" in text.lower(), style, bool)
    american |= bool(_AMERICAN.search(title))
    frame = pd.DataFrame(
        {role: np.where(np.isinf(x), np.nan, x) for role, x in numbers.items()}
        | times._asdict()
        | {"line": table.line, "strike": strike, "call": call, "series": series}
        | {"american": american, "unreadable": unreadable}
    )
    typed = frame.dropna(subset="call").drop_duplicates(["date", "maturity", "strike", "call"])
    paired = typed.duplicated(["date", "maturity", "strike"]).sum() > len(typed) / 10
    tidy = in_vols and not two_sided and not paired and "last_trade" not in table
    if tidy and not table.grid:
        stated = times.maturity if np.isnat(times.expiry).all() else 0 * strike
        for role, values in (("strike", strike), ("maturity", stated)):
            if (wrong := np.flatnonzero(values < 0)).size and role in table:
                line, text = table.line[wrong[0]], table.texts[role][wrong[0]]
                raise ValueError(f"line {line}: the {role} must be positive, got {text}")
    return Records(frame, name, in_vols, two_sided, tidy, table.grid, relative_to, rate_doubt)
