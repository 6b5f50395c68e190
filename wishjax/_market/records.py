"""From a table of text to typed records of one underlying."""

import dataclasses
import re

import numpy as np
import pandas as pd

from . import cells, headers, symbols, tables, timing, units
from .headers import Column
from .options import Log, Options, ask, listing
from .tables import Table

_PRICES = "bid", "ask", "price"
_VOLS = "bid_vol", "ask_vol", "implied_vol"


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


def _choose_underlying(
    table: Table, roots: cells.Texts, options: Options, log: Log
) -> tuple[np.ndarray, str]:
    """The rows of the one underlying, or of the series that the user names."""
    if not roots.any() and "underlying" in table:
        roots = cells.each(lambda t: t.upper().lstrip("^$."), table.texts["underlying"], object)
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
    wanted = str(options.underlying).upper().lstrip("^$.")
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


def _smiles(table: Table, strike: cells.Floats, role: str) -> list[cells.Floats]:
    """A column's positive values by strike, for each expiry that has three or more."""
    time = next((table.texts[r] for r in headers.TIMES if r in table), 0)
    frame = pd.DataFrame({"time": time, "strike": strike, "value": table.numbers(role)})
    frame = frame.query("0 < value < inf").sort_values("strike")
    return [x.to_numpy() for _, x in frame.groupby("time")["value"] if len(x) > 2]


def _sides_are_vols(table: Table, strike: cells.Floats, call: cells.Floats) -> bool:
    """Whether columns named just bid, ask or mid hold vols."""
    role = next((role for role in _PRICES if role in table), None)
    if role is None or re.search("price|premium|px|settle", table.header(role), re.I):
        return False
    if "implied_vol" in table:
        bid, ask_, vol = (table.numbers(role) for role in ("bid", "ask", "implied_vol"))
        return bool(np.mean((bid <= vol) & (vol <= ask_)) > 0.7)
    if not (smiles := _smiles(table, strike, role)):
        return False
    spread = np.median([np.quantile(x, 0.9) / np.quantile(x, 0.1) for x in smiles])
    if not np.isnan(call).all():
        # A call and a put at one strike have one vol, but one price only at the forward.
        time = next((table.texts[r] for r in headers.TIMES if r in table), 0)
        frame = pd.DataFrame({"t": time, "k": strike, "c": call, "x": table.numbers(role)}).dropna()
        both = (
            frame.query("c == 1")
            .drop_duplicates(["t", "k"])
            .merge(frame.query("c == 0").drop_duplicates(["t", "k"]), on=["t", "k"])
        )
        alike = abs(both["x_x"] - both["x_y"]) < 0.1 * both["x_x"]
        return bool(spread < 4 and both["k"].nunique() > 3 and alike.mean() > 0.8)
    # Prices fall away on at least one side of the money. Smiles turn up, or stay small.
    turning = np.mean([x.min() < min(x[0], x[-1]) for x in smiles]) > 0.5
    small = np.median(np.concatenate(smiles)) < 2 and np.nanmedian(strike) > 20
    return bool(spread < 4 and (turning or small or not unmarked_any(table, role)))


def unmarked_any(table: Table, role: str) -> bool:
    return not cells.mostly(lambda text: "%" in text, table.texts[role])


def _quotes_in_vols(
    table: Table, strike: cells.Floats, call: cells.Floats, options: Options, log: Log
) -> bool:
    """Decide between prices and vols, and move bare bids and asks to the vols if they are such."""
    typed = not np.isnan(call).all()
    has_vols = "implied_vol" in table or ("bid_vol" in table and "ask_vol" in table)
    forced = options.values == "vols" and not has_vols
    if forced or (options.values != "prices" and _sides_are_vols(table, strike, call)):
        for price, vol in zip(_PRICES, _VOLS, strict=True):
            if price in table and vol not in table:
                table.texts[vol], table.columns[vol] = table.texts.pop(price), table.columns[price]
                if not forced:
                    log.note("Bids, asks and mids are vols, not prices", "values")
        has_vols = "implied_vol" in table or ("bid_vol" in table and "ask_vol" in table)
    two_sided = "bid" in table and "ask" in table
    if "last" in table and "price" not in table and not two_sided:
        table.texts["price"] = table.texts["last"]
        if options.values == "prices" or not has_vols:
            log.warn("The only prices are those of last trades, which may be old")
        elif options.values is None:
            return True
    has_prices = two_sided or "price" in table
    if options.values:
        in_vols = options.values == "vols"
    else:
        in_vols = has_vols and not (typed and has_prices and (two_sided or "forward" not in table))
        if has_vols and has_prices:
            log.note(f"The quotes are the file's {'vols' if in_vols else 'prices'}", "values")
    if not (has_vols if in_vols else has_prices):
        raise ValueError(
            f"it has neither a column of {options.values or 'vols or prices'} nor both a bid and "
            f"an ask; give a column the role implied_vol or price with {ask('columns')}"
        )
    if not in_vols and not typed:
        raise ValueError(
            f"nothing says whether the prices are of calls or puts; pass {ask('option_type')}, give "
            f"a column the role type with {ask('columns')}, or if they are vols pass {ask('values')}"
        )
    if table.grid and not options.values and "implied_vol" in table:
        smiles = _smiles(table, strike, "implied_vol")
        if (
            smiles
            and np.median([x.max() / np.median(x) * np.median(x) / x.min() for x in smiles]) > 10
        ):
            raise ValueError(f"the grid varies too much by strike for vols; pass {ask('values')}")
    return in_vols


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
        if not centred or not (marked or (unnamed and (apart or options.moneyness))):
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
    for role in ("spot", "forward", "rate", "dividend"):
        if role in facts and role not in table:
            table.texts[role] = tables.constant(facts[role], len(table))
            table.columns[role] = Column(0, f"the title's {role}", role)

    call = _types(table, contracts["call"].to_numpy(float), options)
    strike, relative_to = _strikes(table, contracts["strike"].to_numpy(float), facts, options, log)
    in_vols = _quotes_in_vols(table, strike, call, options, log)
    coded = contracts["expiry"].to_numpy("datetime64[s]")
    times = timing.timing(table, facts, coded, not in_vols, options, log)
    numbers = {role: table.numbers(role) for role in (*_PRICES, "forward", "discount", "spot")}
    for role in _VOLS:
        numbers[role] = units.vols(table, role, options, log) if in_vols else np.nan * strike
    numbers["rate"] = numbers["dividend"] = np.full(len(table), np.nan)
    rate_doubt = ""
    try:
        wanted = [role for role in ("rate", "dividend") if getattr(options, role) is None]
        numbers |= units.rates(table, wanted, options, log)
    except ValueError as error:
        rate_doubt = str(error)

    sides = _VOLS if in_vols else _PRICES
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
    american |= bool(
        re.search(r"american\W+(style|exercise|option)|(style|exercise)\W+american", title, re.I)
    )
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
