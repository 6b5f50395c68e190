"""Reading yield curves."""

import datetime
import numbers
import os
import re
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..._market.arrays import DAY, DAYS_A_YEAR, Floats, days
from ..._market.curves import YieldCurve
from ..._market.given_rates import CurveHistory, Rates
from ..._market.keywords import Keywords
from ..._market.messages import Log, Questions, ask, listing
from ..roles import headers, titles, units
from ..roles.table import TextTable, constant, readable_sheets
from ..sources import naming, source_name
from ..tables import cells, timestamps
from ..tables.loading import load
from ..tables.sheet import Sheet
from . import rate_labels, rate_tables
from .rate_labels import tenor

_SPELLING = "quote_date", "sheet", "maturity_unit", "day_first", "decimal", "encoding"
_COMPOUNDING = re.compile(r"\b(semi ?)?annual(?:ly)? comp|compound\w* (semi ?)?annual")


def _stated_kind(table: TextTable, sheet_name: str, file_name: str) -> tuple[str, str]:
    """The kind of rate that the file names nearest to the numbers, and where it does."""
    places = {
        "header": [table.header("rate"), *filter(tenor, pd.unique(table.get("maturity")))],
        "title": [text for row in table.title for text in row],
        "sheet's name": [sheet_name],
        "file's name": [file_name],
    }
    for place, texts in places.items():
        kinds = rate_labels.kinds(*texts) - {"other"}
        # A title or a name may list other tables of the same download, so it needs support:
        # forward rates must be all that it names, and discount factors must be near 1 or below.
        if place != "header" and (kinds & {"zero", "par"} or place == "file's name"):
            kinds -= {"forward"}
        if place != "header" and not 0.3 < np.nanmax(table.numbers("rate"), initial=0) < 1.2:
            kinds -= {"discount"}
        if len(kinds) == 1:
            return kinds.pop(), place
    return "", ""


def _read_sheet(
    sheet: Sheet, name: str, keywords: Keywords, kind: str | None, log: Log
) -> tuple[TextTable, str]:
    """A sheet's rates or discount factors by plain tenors, and the kind of curve that they give."""
    table = rate_tables.read_sheet(sheet, keywords, kind, log)
    stated, place = _stated_kind(table, sheet.name, name)
    if "maturity" in table:
        table.texts["maturity"] = cells.each(lambda x: tenor(x) or x, table.get("maturity"), object)
    if stated == "discount" and "rate" in table and (table.grid or not table.is_certain("rate")):
        table.rename("rate", None if "discount" in table else "discount")
    if "rate" not in table:
        if kind == "par":
            raise ValueError(f"it holds discount factors, not par yields; leave out {ask('kind')}")
        return table, "zero"
    if kind:
        return table, kind
    if stated == "forward":
        raise ValueError(f"it holds forward rates, not zero rates or par yields; see {ask('kind')}")
    if stated in ("zero", "par"):
        log.note(f"The {place} says that these are {stated} rates", "kind")
        return table, stated
    kind = "par" if table.grid else "zero"
    log.note(f"Nothing says what kind of rates these are; they are taken for {kind} rates", "kind")
    return table, kind


def _continuous(table: TextTable, rate: Floats, maturity: Floats, log: Log) -> Floats:
    """Zero rates, continuously compounded whatever the file's are."""
    discount = table.numbers("discount")
    # Discount factors are often rounded, so they replace the rates only if the two disagree.
    valid = np.all((discount > 0) & (discount < 1.5)) and not table.is_certain("rate")
    if "rate" not in table or (valid and abs(np.exp(-rate * maturity) - discount).max() > 1e-4):
        log.note("Zero rates come from the discount factors", "columns")
        return -np.log(discount) / maturity
    texts = [table.header("rate"), *(text for row in table.title for text in row)]
    if match := _COMPOUNDING.search(" ".join(headers.words(" ".join(texts)))):
        count = 2 if "semi" in match[0] else 1
        log.note(f"The rates are converted from {'semi' * (count - 1)}annual compounding")
        return count * np.log1p(rate / count)
    return rate


def read_history(source: Any, keywords: Keywords, kind: str | None = None) -> CurveHistory:
    log, name = Log(), source_name(source)
    with naming(source):
        sheets = load(source, keywords, log)
        found = readable_sheets(sheets, lambda x: _read_sheet(x, name, keywords, kind, log), log)
        if len(found) > 1:
            raise ValueError(f"sheets {listing(found)} hold curves; choose with {ask('sheet')}")
        ((table, kind),) = found.values()
        facts = titles.title_facts(table.title)
        texts = table.texts.get("date", constant(facts.get("date", ""), len(table)))
        texts = cells.each(rate_tables.with_day, texts, object)
        table.spelling.study_dates([*texts, *table.texts.get("expiry", ())])
        questions = Questions()
        date = np.full(len(table), np.datetime64("NaT", "D"))
        maturity = rate = np.full(len(table), np.nan)
        with questions.noting():
            date = days(table.spelling.dates(texts))
        with questions.noting():
            if "maturity" in table:
                maturity = units.years(table, keywords, log, of_rates=True)
        with questions.noting():
            rate = units.rates(table, ["rate"], keywords, log).get("rate", rate)
        questions.ask()
        if (undated := np.isnat(date)).any() and not undated.all():
            log.note(f"Left out line {listing(np.unique(table.line[undated]))}, with no date")
        if "maturity" not in table:
            expiry = table.spelling.dates(table.texts["expiry"])
            if undated.all() and (at_par := table.numbers("discount") == 1).any():
                date[:] = expiry[at_par][0]
            elif undated.all() and keywords.quote_date is not None:
                date[:] = timestamps.given_date("date", keywords.quote_date)
            elif undated.all():
                raise ValueError(
                    "it gives maturities as dates, but not the date of the curve; pass date= to "
                    f"read_curve, or with quotes {ask('quote_date')}"
                )
            maturity = (expiry - date) / DAY / DAYS_A_YEAR
        rate = _continuous(table, rate, maturity, log) if kind == "zero" else rate
    rate = np.where(maturity == 0, np.nan, rate)
    return CurveHistory(date, maturity, rate, table.line, kind, name, log)


def read_curve(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    date: datetime.date | str | None = None,
    kind: Literal["par", "zero"] | None = None,
    frequency: int = 2,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    rate_unit: Literal["decimal", "percent"] | None = None,
    maturity_unit: Literal["days", "weeks", "months", "years"] | None = None,
    day_first: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> YieldCurve:
    """Read one day's yield curve from a text, Excel, Parquet or JSON file, or a DataFrame.

    The table has a maturity and a rate or discount factor on each row, or is a grid of dates
    against tenors, either way round. What is inferred is listed in the result's `notes`.

    Args:
        source: A path, an open file or a DataFrame.
        date: The day to read. By default the newest.
        kind: Par yields, or continuously compounded zero rates. By default what the header, the
            title or the file's name says; failing that, par for a grid and zero otherwise.
        frequency: Coupons a year of the par bonds.
        columns: Headers paired with the roles `maturity`, `expiry`, `rate`, `discount`, `date`
            and `ignore`.
        sheet: The sheet of a workbook.
        rate_unit: Whether rates are decimals or percent.
        maturity_unit: The unit of maturities that are bare numbers.
        day_first: Whether 01/02/2024 is the first of February.
        decimal: The decimal mark.
        encoding: The text encoding.

    Raises:
        ValueError: If the file is missing, unreadable or ambiguous. The message names the keyword
            that settles it.
    """
    shared = {key: value for key, value in locals().items() if hasattr(Keywords, key)}
    keywords = Keywords(quote_date=date, **shared)
    history = read_history(source, keywords, kind)
    day = history.latest() if date is None else timestamps.given_date("date", date)
    if date is None and (count := len(history.dates())) > 1:
        history.log.note(f"Read the newest of {count} days, {day}", "date")
    with naming(source):
        return YieldCurve(**history.on(day), frequency=frequency)


def read_rates(keyword: str, keywords: Keywords) -> Rates:
    """What `rate=` or `dividend=` stands for. Text is a number or the name of a file of curves.

    Keywords such as `day_first` may be meant for the quotes alone. So the file of curves is read
    without them, and gets only those that its errors ask for.
    """
    value = getattr(keywords, keyword)
    if isinstance(value, str) and cells.is_number(value):
        value = cells.number(value)
    if value is None or isinstance(value, numbers.Real | YieldCurve):
        return Rates(keyword, value)
    passed: dict[str, Any] = {"rate_unit": keywords.rate_unit}
    while True:
        try:
            return Rates(keyword, read_history(value, Keywords(**passed)))
        except ValueError as error:
            asked = [key for key in _SPELLING if ask(key) in str(error) and key not in passed]
            answers = {key: x for key in asked if (x := getattr(keywords, key)) is not None}
            if answers:
                passed |= answers
            elif ask("columns") in str(error) or ask("kind") in str(error):
                advice = "Only read_curve can do that, so pass its result, or mend the file"
                raise ValueError(f"{error}. {advice}") from None
            else:
                raise
