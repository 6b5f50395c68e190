"""Quote dates, expiries and the time between them."""

import datetime
from typing import NamedTuple

import numpy as np

from ..._market.arrays import DAY, DAYS_A_YEAR, Floats, Times, days
from ..._market.conventions import settlement
from ..._market.conventions.settlement import Venue
from ..._market.keywords import Keywords
from ..._market.messages import Log, Questions, ask
from ..tables import cells, timestamps
from ..tables.spelling import SHORT_ISO_DATE, AmbiguousDateError
from . import date_column, day_counts, partial_dates, terms, titles, units
from .evidence import Evidence
from .table import TextTable

_DATED = "date", "expiry", "last_trade"


class Timing(NamedTuple):
    date: Times
    expiry: Times
    last_trade: Times
    maturity: Floats


class Clues(NamedTuple):
    """What is known of a table's times from outside its columns of dates."""

    facts: dict[str, str]
    file_name: str
    symbols: terms.Symbols
    ticker: str
    listed: bool  # whether the rows are traded options, not points of a surface


def _known(times: Times) -> bool:
    return not np.isnat(times).all()


def timing(table: TextTable, clues: Clues, keywords: Keywords, log: Log) -> Timing:
    """The times of each row. Where dates read in several ways, the reading that fits wins."""
    logs, errors = {}, []

    def read(first: str) -> Timing | None:
        trial, logs[first] = table.select(slice(None)), Log()
        trial.spelling = table.spelling.copy(logs[first], first)
        try:
            return _timing(trial, clues, keywords, logs[first])
        except ValueError as error:
            errors.append(error)

    first, times = "", read("")
    if times is None and isinstance(errors[0], AmbiguousDateError):
        fitting = [(x, own) for x in ("day", "month") if (own := read(x)) and _fits(own, clues)]
        first, times = fitting[0] if len(fitting) == 1 else ("", None)
    if keywords.day_first is None and not _is_current(times):
        texts = {text for role in _DATED for text in table.texts.get(role, ())}
        if any(map(SHORT_ISO_DATE.match, texts)) and _is_current(own := read("year")):
            first, times = "year", own
    if times is None:
        raise errors[0]
    if first:
        say = log.warn if first == "year" else log.note
        say(f"Only with the {first} first do the dates fit", "day_first")
    log.extend(logs[first])
    return times


def _is_current(times: Timing | None) -> bool:
    """Whether no option has long expired, and the first does within a year."""
    return times is not None and bool(-7 / DAYS_A_YEAR <= np.fmin.reduce(times.maturity) < 1)


def _fits(times: Timing, clues: Clues) -> bool:
    """No option has long expired or trades in the future, and listed ones expire on weekdays."""
    if (times.maturity < -7 / DAYS_A_YEAR).any() or (times.last_trade > times.date + 3 * DAY).any():
        return False
    expiries = days(times.expiry[~np.isnat(times.expiry)])
    return bool(not clues.listed or clues.symbols.coin.any() or np.is_busday(expiries).all())


def _timing(table: TextTable, clues: Clues, keywords: Keywords, log: Log) -> Timing:
    spelling, size = table.spelling, len(table)
    venue = terms.venue(table, clues.symbols, clues.ticker)
    spelling.zone = venue.zone or spelling.zone
    for role in _DATED:
        spelling.study_dates([*table.texts.get(role, ()), clues.facts.get(role, "")])
    given = None
    if keywords.quote_date is not None:
        given = np.array(timestamps.given_date("quote_date", keywords.quote_date), "datetime64[D]")
    date_column.reassign(table, clues.symbols.expiry, None if keywords.expiry else given, log)
    if not _known(clues.symbols.expiry):
        date_column.reassign_last_trades(table, log)
    partial = "expiry" in table and cells.mostly(partial_dates.parts, table.texts["expiry"][:300])
    if partial and not _known(clues.symbols.expiry) and "maturity" not in table:
        partial_dates.complete(table, _first_day(table, clues, given), log)
    expiry = _stated_expiries(table, clues, keywords, log)
    last_trade = spelling.dates(table.get("last_trade"))
    date, timed = _stated_dates(table, clues, expiry, venue, given, log)

    stated, in_calendar_time = np.full(size, np.nan), False
    if "maturity" in table:
        try:
            unit = day_counts.unit_from_expiries(table, expiry)
            stated = units.years(table, keywords, log, unit=unit)
        except ValueError:
            if not (_known(date) and _known(expiry)):  # With both, the unit is not needed.
                raise
    if not _known(date):
        date[:], in_calendar_time = _inferred_date(table, clues, expiry, last_trade, stated, log)
    if "maturity" in table and not _known(date):
        return Timing(date, expiry, last_trade, stated)
    if "maturity" not in table and not (_known(date) and _known(expiry)):
        _fill_from_name(table, clues.file_name, date, expiry, log)
        _require(table, date, expiry)

    if clues.listed:
        expiry = settlement.last_trading_days(expiry, log)
    morning = terms.morning_settled(table, clues.symbols, clues.ticker, expiry)
    counted, exact = settlement.years_left(date, timed, expiry, venue, morning, log)
    # Maturities such as 0.0973 may count the hours that bare dates lack. They are used if they
    # agree with the dates to about a day.
    counts = table.numbers("maturity")
    numeric = np.isfinite(counts + stated + counted)
    gap = abs(stated - counted)[numeric] * DAYS_A_YEAR
    close = (gap < 0.95 + 0.75 * counted[numeric]).all()
    hours = abs((stated[numeric] * DAYS_A_YEAR + 0.5) % 1 - 0.5) > 1e-3
    if in_calendar_time:
        counted = np.where(exact | np.isnan(stated), counted, stated)
    elif (counts[numeric] % 1).any() and close and hours.any():
        counted = np.where(numeric & ~exact, stated, counted)
    elif not close and table.columns["maturity"].evidence is Evidence.USER:
        log.warn(f"{table.header('maturity')} is used as asked, but disagrees with the expiries")
        counted = np.where(numeric, stated, counted)
    elif not close:
        log.note(f"{table.header('maturity')} disagrees with the expiry dates, which are used")
    return Timing(date, expiry, last_trade, np.where(np.isnan(counted), stated, counted))


def _first_day(table: TextTable, clues: Clues, given: Times | None) -> datetime.date | None:
    """The quote date as far as it is known without the expiries."""
    if given is not None:
        return datetime.date.fromisoformat(str(given))
    outside = [clues.facts.get("date") or clues.facts.get("saved", "")]
    dates = days(table.spelling.dates(table.texts.get("date", outside)))
    return np.sort(dates).tolist()[0] if _known(dates) else None


def _stated_expiries(table: TextTable, clues: Clues, keywords: Keywords, log: Log) -> Times:
    """From the column, else the symbols, else the user or the title. NaT if none has them."""
    expiry = coded = clues.symbols.expiry
    if "expiry" in table:
        try:
            listed = table.spelling.dates(table.texts["expiry"])
            # Some scripts add a day, so that an option lasts through its last day.
            expiry = np.where(np.isnat(listed) | (listed == coded + DAY), coded, listed)
        except AmbiguousDateError:
            if not _known(coded):
                raise
        if (abs(days(expiry) - days(coded)) > DAY).any():
            log.warn(f"{table.header('expiry')} and the symbols disagree; the column is used")
    if _known(expiry) or "maturity" in table:
        if keywords.expiry is not None:
            raise ValueError(
                f"it names its own expiries, so leave out {ask('expiry')}; select among them with "
                f"{ask('min_maturity')} and {ask('max_maturity')}"
            )
        return expiry
    if keywords.expiry is not None:
        return np.full_like(expiry, timestamps.given_date("expiry", keywords.expiry))
    if "expiry" in table:
        raise ValueError(
            f"line {table.line[0]}: {table.header('expiry')} holds "
            f"{table.texts['expiry'][0]!r}, not a date with day, month and year, nor a tenor"
        )
    if "expiry" in clues.facts:
        log.note(f"The expiry, {clues.facts['expiry']}, comes from the title", "expiry")
        return table.spelling.dates([clues.facts["expiry"]]).repeat(len(table))
    return expiry


def _stated_dates(
    table: TextTable, clues: Clues, expiry: Times, venue: Venue, given: Times | None, log: Log
) -> tuple[Times, np.ndarray]:
    """From the column, else the user or the title; and which of them have a time of day."""
    date, timed = np.full(len(table), np.datetime64("NaT", "s")), np.zeros(len(table), bool)
    titled = "date" not in table
    texts = np.array([clues.facts.get("date", "")], object) if titled else table.texts["date"]
    try:
        # Coins trade round the clock, so for them midnight in a stated zone is a time of day.
        date[:] = table.spelling.dates(texts, midnight=venue is Venue.COIN)
        timed = date > days(date)
        if venue is Venue.COIN:
            timed |= timed.any() | cells.each(timestamps.has_zone, texts, bool)
    except AmbiguousDateError as error:
        if len(set(texts)) > 1 or (given is None and "maturity" not in table):
            raise
        if given is None and not _known(expiry):
            log.note(f"The quote date is left open: {error}")
    if given is not None:
        if overruled := titled and _known(date) and days(date[0]) != given:
            log.warn(f"The quote date is {given} as passed, but the title says {days(date[0])}")
        if overruled or not _known(date):
            return np.full_like(date, given), np.zeros_like(timed)
    elif titled and _known(date):
        day, expiries = days(date[0]), days(expiry[~np.isnat(expiry)])
        weekdays_only = expiries.size and np.is_busday(expiries, "1111110").all()
        if clues.listed and weekdays_only and venue is not Venue.COIN and not np.is_busday(day):
            friday = np.busday_offset(day, 0, "backward")
            log.note(f"The title's {day} is a weekend, so the quote date is {friday}", "quote_date")
            return np.full_like(date, friday), np.zeros_like(timed)
        log.note(f"The quote date, {day}, comes from the title", "quote_date")
    return date, timed


def _inferred_date(
    table: TextTable, clues: Clues, expiry: Times, last_trade: Times, stated: Floats, log: Log
) -> tuple[np.datetime64 | None, bool]:
    """The quote date from indirect evidence, and whether the maturities hold as they stand."""
    derived, in_calendar_time = day_counts.implied_date(expiry, stated, log)
    latest = np.nanmax(days(last_trade)) if _known(last_trade) else None
    if latest is not None and any(":" in text[:3] for text in set(table.texts["last_trade"])):
        latest = None  # Today's trades show only their time, so the dated ones are older.
    # A count of days may be rounded either way, or made on the weekend after the last trade.
    slack = DAY if derived is None or np.is_busday(derived) else 3 * DAY
    if latest is not None and (derived is None or -DAY <= derived - latest <= slack):
        log.note(f"The quote date, {latest}, is that of the latest trade", "quote_date")
        return latest, False
    if derived is not None:
        log.note(f"The quote date, {derived}, is the first expiry less its maturity", "quote_date")
        return derived, in_calendar_time
    if "saved" in clues.facts and "maturity" not in table:
        saved = days(table.spelling.dates([clues.facts["saved"]]))[0]
        log.warn(f"The quote date is taken as {saved}, when the file was saved", "quote_date")
        return saved, False
    return None, False


def _fill_from_name(table: TextTable, name: str, date: Times, expiry: Times, log: Log) -> None:
    """Take a missing expiry or quote date from the file's name, where only one date can be it."""
    labelled, others = titles.name_dates(name)
    table.spelling.study_dates(labelled + others)
    if not _known(expiry):
        later = np.unique(table.spelling.dates(labelled or others))
        # If the name also holds the quote date, that is its earliest date.
        later = later[later > np.nanmax(date)] if _known(date) else later[0 if labelled else 1 :]
        if len(later) == 1:
            expiry[:] = later[0]
            log.note(f"The expiry, {days(later[0])}, comes from the file's name", "expiry")
    if _known(expiry) and not _known(date):
        earlier, first = np.unique(table.spelling.dates(others)), np.nanmin(days(expiry))
        earlier = earlier[(earlier <= first) & (earlier < np.nanmax(days(expiry)))]
        if len(earlier) == 1:
            date[:] = earlier[0]
            log.warn(f"The quote date is taken as {days(date[0])}, from the name", "quote_date")


def _require(table: TextTable, date: Times, expiry: Times) -> None:
    if table.grid and "date" in table and not _known(expiry):
        raise ValueError(
            "its rows are consecutive days, so it is the history of one maturity; name that in a "
            f"title, as 3M, or pass {ask('expiry')}. If they are expiries, give their column the "
            f"role expiry with {ask('columns')}"
        )
    lacks = {
        f"it has no expiries; pass the one expiry as {ask('expiry')}, or give a column the role "
        f"expiry or maturity with {ask('columns')}": expiry,
        f"it has no quote date; pass {ask('quote_date')}": date,
    }
    Questions([message for message, times in lacks.items() if not _known(times)]).ask()
