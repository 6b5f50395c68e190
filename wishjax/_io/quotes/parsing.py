"""From a table of text to typed records of one underlying."""

import numpy as np
import pandas as pd

from ..._market.arrays import Floats
from ..._market.conventions import deltas, tickers
from ..._market.conventions.settlement import Venue
from ..._market.inference import scales
from ..._market.keywords import Keywords
from ..._market.messages import Log, Questions, ask, flag
from ..._market.records import PRICES, VOLS, Records
from ..roles import terms, timing, titles, units
from ..roles.table import TextTable
from . import by_delta, levels, underlyings
from .values import are_vols, check_grid, types_from_prices


def _missing_levels(
    table: TextTable, strike: Floats, call: Floats, priced: bool, keywords: Keywords
) -> list[str]:
    """A request for the spot and the rate, if nothing in the table will give the forwards."""
    paired = np.intersect1d(strike[call == 1], strike[call == 0]).size
    if "forward" in table or (paired and table.texts.keys() & {*PRICES, "last"}):
        return []
    needed = ["spot", "rate"] if priced and "discount" not in table else ["spot"]
    wanted = [ask(key) for key in needed if key not in table and getattr(keywords, key) is None]
    return [f"nothing gives the forwards; pass {' and '.join(wanted)}"] if wanted else []


def read_records(table: TextTable, file_name: str, keywords: Keywords, log: Log) -> Records:
    table, delta, conventions = table.select(slice(None)), None, None
    table.spelling = table.spelling.copy(log)
    facts = titles.title_facts(table.title, table.footer)
    titles.add_levels(table, facts)
    terms.find_bare_deltas(table, keywords, log)
    if "delta" in table:
        table, delta, conventions = by_delta.resolve(table, log)
    coded = terms.decode_symbols(table)
    questions, rows, name = Questions(), np.ones(len(table), bool), ""
    with questions.noting():
        rows, name = underlyings.choose(table, coded.root, file_name, keywords, log)
    table, coded = table.select(rows), coded.select(rows)
    ticker = name or facts.get("ticker") or tickers.index_in(file_name)

    call = terms.types(table, coded.call, keywords, log)
    strike, relative_to = terms.strikes(table, coded.strike, keywords, log)
    idle = {
        "underlying": not name,
        "moneyness": relative_to is None,
        "option_type": "type" in table or "symbol" in table,
        "delta": delta is None,
        "atm": delta is None,
    }
    for keyword in (key for key in idle if idle[key] and getattr(keywords, key) is not None):
        log.warn(f"{keyword}= ({flag(keyword)}) does not apply to this file and is not used")

    times, in_vols = None, False
    numbers = {role: np.full(len(table), np.nan) for role in (*VOLS, "rate", "dividend")}
    with questions.noting():
        if in_vols := are_vols(table, strike, call, keywords, log):
            numbers |= {role: units.vols(table, role, ticker, keywords, log) for role in VOLS}
        elif np.isnan(call).all():
            call = types_from_prices(table, strike, log)
    with questions.noting():
        clues = timing.Clues(facts, file_name, coded, ticker, not in_vols or "symbol" in table)
        times = timing.timing(table, clues, keywords, log)
    with questions.noting():
        if table.grid and not keywords.values and delta is None:
            maturity = times.maturity if times else np.nan * strike
            check_grid(table, strike, maturity, numbers["implied_vol"])
    if questions.messages and relative_to is None and delta is None:
        questions.messages += _missing_levels(table, strike, call, not in_vols, keywords)
    questions.ask()
    assert times is not None

    numbers |= {role: table.numbers(role) for role in (*PRICES, "forward", "discount", "spot")}
    rates = [role for role in ("rate", "dividend") if getattr(keywords, role) is None]
    numbers |= {role: table.numbers(role) for role in rates}
    if delta is not None:
        # Exact strikes need the forwards. Until then, rough ones keep the rows distinct.
        numbers["delta"], relative_to = delta[rows], "forward"
        strike = deltas.rough_moneyness(numbers["delta"], numbers["implied_vol"], times.maturity)

    sides = VOLS if in_vols else PRICES
    two_sided = sides[0] in table and sides[1] in table and not (in_vols and sides[2] in table)
    needed = [*(sides[:2] if two_sided else sides[2:]), "forward", "discount", "rate", "dividend"]
    unreadable = np.isinf([numbers[role] for role in needed]).any(axis=0)
    unreadable |= ~(np.isfinite(strike) & (strike > 0)) | ~np.isfinite(times.maturity)
    unreadable |= np.isnan(call) & (not in_vols)
    unreadable |= (numbers["forward"] < 0) | (numbers["discount"] <= 0) | (numbers["discount"] > 2)
    # Exchanges list their futures among the options, with an expiry but no strike or type.
    future = np.isnan(call) & (np.isnan(strike) | (strike == 0)) & np.isfinite(call).any()
    future &= np.isfinite(times.maturity) | (table.get("symbol") != "")
    series = next((table.texts[r] for r in ("series", "morning") if r in table), coded.root)
    # A last price means little on a day when the option was not traded.
    volume, of_trades = table.numbers("volume"), table.texts.get("price") is table.texts.get("last")
    untraded = (volume == 0) & (volume > 0).any() & (of_trades and not (in_vols or two_sided))
    frame = pd.DataFrame(
        {role: np.where(np.isinf(x), np.nan, x) for role, x in numbers.items()}
        | times._asdict()
        | {"line": table.line, "strike": strike, "call": call}
        | {"series": series if len(set(coded.root)) < 2 else coded.root}
        | {"american": terms.american(table), "unreadable": unreadable, "future": future}
        | {"listed_vol": table.numbers("implied_vol"), "untraded": untraded}
    )
    doubts = Questions()  # They are asked only if the rates turn out to be needed.
    shown, frame[rates] = scales.rate_unit(frame, keywords), np.nan
    with doubts.noting():
        frame = frame.assign(**units.rates(table, rates, keywords, log, shown))
    levels.add_implied(frame, table, keywords, log)
    typed = frame.dropna(subset="call").drop_duplicates(["date", "maturity", "strike", "call"])
    paired = typed.duplicated(["date", "maturity", "strike"]).sum() > len(typed) / 10
    tidy = in_vols and not two_sided and not paired and "last_trade" not in table
    if tidy and not table.grid:
        _refuse_negatives(table, strike, times)
    return Records(
        frame=frame,
        name=name,
        ticker=ticker,
        coin=terms.venue(table, coded, ticker) is Venue.COIN,
        in_vols=in_vols,
        two_sided=two_sided,
        tidy=tidy,
        grid=table.grid,
        sides_guessed=table.sides_guessed,
        by_delta=conventions,
        relative_to=relative_to,
        rate_doubt="".join(doubts.messages),
    )


def _refuse_negatives(table: TextTable, strike: Floats, times: timing.Timing) -> None:
    stated = times.maturity if np.isnat(times.expiry).all() else 0 * strike
    for role, values in (("strike", strike), ("maturity", stated)):
        if (wrong := np.flatnonzero(values < 0)).size and role in table:
            line, text = table.line[wrong[0]], table.texts[role][wrong[0]]
            raise ValueError(f"line {line}: the {role} must be positive, got {text}")
