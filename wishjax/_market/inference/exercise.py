"""Telling American options from European ones, and taking out their early-exercise premium."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..conventions import tickers
from ..conventions.currency_pairs import pairs_in
from ..keywords import Keywords
from ..messages import Log
from ..records import Records
from . import american_parity, batched
from .american_parity import AmericanFit
from .batched import Dividends
from .parity import Line

_PASSES = 4
_SETTLED = 0.002  # The change of vol in the last pass, above which a price fixes no vol
_MATERIAL_INTEREST = 0.002  # With less interest to expiry, early exercise hardly moves a vol.


class Style(NamedTuple):
    american: bool
    certain: bool  # whether the prices may not overrule it
    reason: str  # for the notes


def declared(frame: pd.DataFrame, in_coin: bool, records: Records, keywords: Keywords) -> Style:
    """The style according to the user, the file, or the name of the underlying."""
    ticker = records.ticker
    if in_coin:
        return Style(False, True, "")
    if keywords.exercise:
        return Style(keywords.exercise == "american", True, "as passed")
    if np.isfinite(frame["american"].to_numpy()).any():
        return Style(bool(frame["american"].mean() > 0.5), True, "as the file says")
    if records.coin or ticker in tickers.INDICES or pairs_in(ticker):
        return Style(False, True, "")
    if tickers.looks_like_a_stock(ticker):
        return Style(True, False, f"as {ticker} seems a stock or a fund")
    return Style(False, False, "")


def _too_steep(rows: pd.DataFrame, maturity: float) -> bool:
    """Whether a call less its put falls faster with the strike than European options allow."""
    for part in (rows, rows.loc[rows["gap"] < 0], rows.loc[rows["gap"] > 0]):
        if len(part) > 3:
            discount, error = Line.of(part).discount()
            if 1 + 0.01 * maturity + 2 * error < discount < 1.5:
                return True
    return False


def judged(
    style: Style, groups: list[pd.DataFrame], T: Floats, rate: Floats, fixed: bool, spot: float
) -> tuple[Style, AmericanFit | None]:
    """The style after a look at the prices, and for American options their fit."""
    suspect = not style.certain and not style.american and any(map(_too_steep, groups, T))
    if not (style.american or suspect):
        return style, None
    fit = american_parity.fit(groups, T, rate, fixed, spot)
    # With few pairs or low rates both misfits are near 0, and the constant makes them a tie.
    american, european = fit.misfit + 0.05, fit.european_misfit + 0.05
    if suspect and american < 0.7 * european:
        return Style(True, False, "as their calls and puts show"), fit
    if suspect or (not style.certain and european < 0.7 * american):
        return Style(False, False, "as their calls and puts keep put-call parity"), None
    return style, fit


def announce(style: Style, records: Records, log: Log) -> None:
    if style.american and records.in_vols:
        log.note(f"The options are American, {style.reason}; the file's vols are kept", "exercise")
    elif style.american:
        treated = "so the early-exercise premium is taken out of their prices"
        log.note(f"The options are American, {style.reason}, {treated}", "exercise")
    elif not style.certain and style.reason:
        log.note(f"The options are European, {style.reason}", "exercise")
    elif not style.certain and not records.in_vols:
        log.note("Nothing shows early exercise, so the options are taken as European", "exercise")


def doubt_lone_puts(
    style: Style, frame: pd.DataFrame, forward: Floats, discount: Floats, log: Log
) -> None:
    """Warn where puts are only assumed to be European, and early exercise would move vols."""
    if style.american or style.certain:
        return
    in_the_money = (frame["call"].to_numpy() == 0) & (frame["strike"].to_numpy() > 1.02 * forward)
    if (in_the_money & (discount < 1 - _MATERIAL_INTEREST)).any():
        log.warn(
            "No calls tell whether these puts are American. If they are, as on US stocks and "
            "funds, their vols are too high",
            "exercise",
        )


def describe(fit: AmericanFit, maturity: Floats, fixed_rate: bool, log: Log) -> None:
    if not fixed_rate:
        low, high = fit.rate.min(), fit.rate.max()
        log.note(f"Their prices imply interest rates of {low:.2%} to {high:.2%}", "rate")
    if (fit.rate_error * maturity > 0.01).any():
        log.warn("The prices leave the interest rate open, and the vols depend on it", "rate")


def premiums(frame: pd.DataFrame) -> Floats:
    """Each option's early-exercise premium at the vol that gives its price.

    NaN where the price fixes no vol, because the option is worth about as much exercised.
    """
    names = ["strike", "forward", "discount", "price", "maturity", *Dividends._fields]
    strike, forward, discount, price, maturity, *dividends = frame[names].to_numpy().T
    k, call, unit = np.log(strike / forward), frame["call"].to_numpy() == 1, discount * forward
    total = previous = raw = batched.total_vols(price / unit, k, call)
    premium = np.zeros(len(frame))
    for _ in range(_PASSES):
        valid = np.where(total > 0, total, 1e-3)
        premium = batched.premiums(k, valid, call, -np.log(discount), Dividends(*dividends))
        previous, total = total, batched.total_vols(price / unit - premium, k, call)
    exercised = np.where(call, 1, -1) * (np.exp(dividends[0]) - np.exp(k) / discount)
    settled = abs(total - previous) < _SETTLED * np.sqrt(maturity)
    settled &= price / unit > exercised + 0.05 * premium
    return np.where(settled, premium * unit, np.where(raw > 0, np.nan, 0))
