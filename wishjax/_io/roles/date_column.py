"""What a column of dates really holds, when its header says only "date" or "timestamp"."""

import re

import numpy as np
import pandas as pd

from ..._market.arrays import DAY, DAYS_A_YEAR, YEARS_IN, Times, days
from ..._market.messages import Log
from ..tables import cells
from . import partial_dates
from .table import TextTable

_DOWNLOADED = re.compile("fetch|retriev|collect|download|updat|today|current", re.I)


def reassign(table: TextTable, coded: Times, quote_date: Times | None, log: Log) -> None:
    """Give the column of quote dates another role if its values cannot be quote dates.

    `coded` are the symbols' expiries, and `quote_date` is the one that the user gave.
    """
    if "date" not in table or table.is_certain("date"):
        return
    header, texts = table.header("date"), table.texts["date"]
    if cells.each(lambda text: bool(re.match(r"\d\d?:\d\d", text)), texts, bool).any():
        table.rename("date", "last_trade")  # Sites show only the time of a trade made today.
        return
    if _is_overruled_download_time(table, quote_date):
        log.note(f"{header} is when the quotes were saved, so not their date", "columns")
        table.rename("date", None)
        return
    if len(pd.unique(texts)) < 2 and np.isnat(coded).all():
        return
    dates = days(table.spelling.dates(texts))
    if "expiry" not in table and _are_expiries(table, dates, coded, quote_date):
        log.note(f"{header} holds expiries, not quote dates", "columns")
        table.rename("date", "expiry")
    elif _differ_by_contract(table, dates):
        listed = bool(re.search("creat|list", header, re.I)) or "last_trade" in table
        what = "when each option was listed or updated" if listed else "each option's last trade"
        log.note(f"{header} differs by option, so it is {what}, not the quote date", "columns")
        table.rename("date", None if listed else "last_trade")


def reassign_last_trades(table: TextTable, log: Log) -> None:
    """On futures exchanges the "last trade date" lies ahead: it is the expiry."""
    if "last_trade" not in table or "date" not in table or table.is_certain("last_trade"):
        return
    if "expiry" in table and not cells.mostly(partial_dates.parts, table.texts["expiry"][:300]):
        return
    last, date = (days(table.spelling.dates(table.texts[r])) for r in ("last_trade", "date"))
    if np.mean(last > date) > 0.8:
        log.note(f"{table.header('last_trade')} lies ahead, so it is the expiry", "columns")
        table.rename("last_trade", "expiry")


def _is_overruled_download_time(table: TextTable, quote_date: Times | None) -> bool:
    """Whether the dates are of a download, on another day than the user's or the latest trade's."""
    if not _DOWNLOADED.search(table.header("date")):
        return False
    saved = np.unique(days(table.spelling.dates(table.texts["date"])))
    if quote_date is not None:
        return bool(quote_date not in saved)
    latest = days(np.fmax.reduce(table.spelling.dates(table.get("last_trade"))))
    return bool(len(saved) == 1 and DAY <= saved[0] - latest <= 4 * DAY)


def _are_expiries(table: TextTable, dates: Times, coded: Times, quote_date: Times | None) -> bool:
    known = ~np.isnat(dates)
    if not np.isnat(coded).all():
        return bool(np.mean(dates == days(coded)) > 0.9) and len(set(days(coded))) > 1
    if "maturity" not in table:
        return quote_date is not None and bool(known.any() and (dates[known] > quote_date).all())
    tenors = cells.each(cells.tenor, table.texts["maturity"], float)
    counts = np.where(np.isnan(tenors), table.numbers("maturity"), tenors)
    known &= np.isfinite(counts)
    if len(np.unique(dates[known])) < 2:
        return False
    # If the dates are expiries, each less its maturity gives the same quote date.
    offsets = (dates[known] - dates[known].min()) / DAY
    spreads = (np.ptp(offsets - counts[known] * size * DAYS_A_YEAR) for size in YEARS_IN.values())
    return min(spreads) < min(0.3 * np.ptp(offsets), 5 + 0.02 * np.ptp(offsets))


def _differ_by_contract(table: TextTable, dates: Times) -> bool:
    """Whether each option stands once, while those of one expiry have many different dates."""
    if len(np.unique(dates[~np.isnat(dates)])) < 2 or not {"type", "symbol"} & table.texts.keys():
        return False
    roles = "underlying", "symbol", "expiry", "strike", "type"
    frame = pd.DataFrame({role: table.texts[role] for role in roles if role in table})
    if ("maturity" in table and not {"expiry", "symbol"} & set(frame)) or frame.duplicated().any():
        return False
    series = table.texts.get("expiry", np.zeros(len(table)))
    if "expiry" not in table and "symbol" in table:
        series = cells.each(lambda text: text[: len(text) * 3 // 5], table.texts["symbol"], object)
    by_expiry = pd.DataFrame({"day": dates, "spot": table.numbers("spot")}).groupby(series)
    moved = np.any(np.asarray(by_expiry["spot"].max()) > 1.01 * np.asarray(by_expiry["spot"].min()))
    return bool(np.mean(np.asarray(by_expiry["day"].nunique()) > 1) >= 0.5 and not moved)
