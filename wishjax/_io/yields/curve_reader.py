"""Files of yield curves: one rate a row, or a grid of dates against tenors."""

import datetime
import numbers
import os
import re
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..._market.arrays import DAY, DAYS_A_YEAR, Floats, Times, days
from ..._market.curves import YieldCurve
from ..._market.given_rates import CurveHistory, Rates
from ..._market.keywords import Keywords
from ..._market.messages import Log, Questions, ask, listing
from ..roles import contents, headers, partial_dates, titles, units
from ..roles.headers import TIMES, Column
from ..roles.table import TextTable, body, constant, rows_of
from ..sources import check_size, naming, source_name
from ..tables import cells, timestamps
from ..tables.loading import load
from ..tables.sheet import MAX_ROWS, Sheet
from ..tables.spelling import Spelling
from . import rate_labels
from .rate_labels import tenor

_SPELLING = "quote_date", "sheet", "maturity_unit", "day_first", "decimal", "encoding"
_RATE_WORDS = {"yield", "yields", "rate", "value", "ytm", "par", "zero", "rendite", "mid"}
_COMPOUNDING = re.compile(r"\b(semi ?)?annual(?:ly)? comp|compound\w* (semi ?)?annual")


def _labels_tenors(header: list[str], tenors: dict[int, str]) -> bool:
    """Whether a row is a header of tenors, not a row of rates that could pass for years."""
    if not any(map(cells.is_number, tenors.values())):
        return True
    return 0 not in tenors and not any(
        timestamps.moment(x) or partial_dates.parts(x) for x in header
    )


def _list_columns(
    header: list[str], sample: list[list[str]], keywords: Keywords
) -> dict[str, Column]:
    """The columns of a list of rates, known by their headers or else by their cells."""

    def holding(test: Callable[[str], Any]) -> list[int]:
        below = ([row[i] for row in sample[:40] if i < len(row)] for i in range(len(header)))
        return [i for i, texts in enumerate(below) if cells.mostly(test, texts)]

    found = headers.recognise(header, keywords.columns)
    unknown = set(range(len(header))) - {c.position for c in found + headers.recognise(header)}
    for position, text in enumerate(header):
        if _RATE_WORDS.intersection(headers.words(text)) and not tenor(text):
            said = rate_labels.kinds(text)
            rank = 99 + len(said & {"forward", "other"})
            found.append(Column(position, text, "rate", rank))
    columns = headers.best(contents.settle(found, sample))
    if not columns.keys() & {"rate", "discount"}:
        bare = {"maturity"} <= {column.role for column in found} <= {"maturity", "date"}
        named = {i for i in unknown if header[i] and "other" not in rate_labels.kinds(header[i])}
        if bare and len(lone := named & {*holding(cells.is_number)}) == 1:
            columns["rate"] = Column(position := lone.pop(), header[position], "rate", 99)
    elif not columns.keys() & set(TIMES):
        if labels := holding(lambda text: not cells.is_number(text) and tenor(text)):
            columns["maturity"] = Column(labels[0], header[labels[0]], "maturity")
        elif "date" in columns and (
            "discount" in columns or "zero" in headers.words(columns["rate"].header)
        ):
            columns["expiry"] = columns.pop("date")  # A discount factor's date is its maturity.
    if "maturity" in columns and (spans := holding(lambda text: cells.time_unit(text.lower()))):
        columns["unit"] = Column(spans[0], header[spans[0]], "unit")
    return columns


def _read_sheet(sheet: Sheet, keywords: Keywords, log: Log) -> tuple[TextTable, list[str]]:
    """A table with a maturity and a rate on each row, and the headers that label no axis."""
    for start, header in enumerate(rows_of(sheet, stop=100)):
        sample = rows_of(sheet, start + 1)
        columns = _list_columns(header, sample, keywords)
        timed = columns.keys() & set(TIMES)
        ignored = {text for text, role in (keywords.columns or {}).items() if role == "ignore"}
        tenors = {i: text for i, text in enumerate(header) if tenor(text) and text not in ignored}
        dated = {i: text for i, text in enumerate(header) if i and timestamps.moment(text)}
        first = [_with_day(row[0]) for row in sample]
        dated_rows = any(map(timestamps.moment, first[:20]))
        across: dict[int, str] = {}
        # In a header such as "years:, 0.5, 1", the first cell names the unit of the others.
        unit = cells.time_unit("".join(headers.words(header[0]))) or ""
        if unit and len(tenors) > 1 and dated_rows:
            columns, timed = {}, set()
        lone_series = list(tenors) == [1] and len(header) == 2 and dated_rows
        if timed and columns.keys() & {"rate", "discount"} and not (tenors or dated):
            role = ""
        elif (len(tenors) > 1 or lone_series) and not timed and _labels_tenors(header, tenors):
            role, across = "maturity", tenors
            # The dates are in the first column, or else in the last before the rates.
            if min(tenors) and "date" not in columns:
                i = 0 if dated_rows else min(tenors) - 1
                if dated_rows or any(
                    timestamps.is_written(x) for r in sample for x in r[i : i + 1]
                ):
                    columns["date"] = Column(i, header[i], "date")
            if not any(cells.is_number(text) for row in sample[:20] for text in row[min(tenors) :]):
                continue
        elif dated and len(dated) == sum(map(bool, header[1:])) and cells.mostly(tenor, first):
            role, across = "date", dated
            columns = {"maturity": columns.get("maturity", Column(0, header[0], "maturity"))}
            if not any(map(tenor, first[:2])):
                continue
        else:
            continue
        headers.check_mapping(header, keywords.columns)
        lines, block = body(sheet, start, range(len(header)), log)
        repeats = len(across) or 1
        check_size(len(lines) * repeats, MAX_ROWS, "cells")
        texts = {key: block[:, c.position].repeat(repeats) for key, c in columns.items()}
        if "unit" in texts and "maturity" in texts:
            texts["maturity"] = texts["maturity"] + " " + texts.pop("unit")
        title, spelling = rows_of(sheet, stop=start), Spelling(sheet, keywords, log)
        if across:
            texts[role] = np.tile(np.array(list(across.values()), object), len(lines))
            texts["rate"] = block[:, list(across)].ravel()
            columns[role] = Column(0, "", role, unit=unit if role == "maturity" else "")
            labels = [text for row in (*title, header) for text in row]
            percent = any(headers.says_percent(x) and not re.search(r"\d ?%", x) for x in labels)
            columns["rate"] = Column(0, "%" * percent, "rate")
        table = TextTable(texts, columns, lines.repeat(repeats), title, spelling, bool(across))
        return table, [text for i, text in enumerate(header) if i not in across]
    raise ValueError(
        f"found neither columns of maturities and rates nor a row of tenors among "
        f"{listing(sheet.head[0][1])}; pair headers with the roles maturity, rate and date by "
        f"{ask('columns')}, where '#1' is the first column"
    )


def _with_day(text: str) -> str:
    """A monthly series is dated on the first of each month."""
    return re.sub(r"^((?:19|20)\d\d)[-/M]?(0[1-9]|1[0-2])$", r"\1-\2-01", text)


def _one_curve(
    table: TextTable, kind: str | None, sheet_name: str, log: Log
) -> tuple[TextTable, list[str]]:
    """The rows of one kind of rate with plain tenors, and the labels that may name that kind."""
    labels = [table.header("rate")]
    if "maturity" in table:
        kept = rate_labels.one_curve(list(pd.unique(table.texts["maturity"])), kind, log)
        table = table.select(cells.each(kept.__contains__, table.texts["maturity"], bool))
        table.texts["maturity"] = cells.each(lambda x: tenor(x) or x, table.get("maturity"), object)
        labels += [label for label in sorted(kept) if tenor(label)]
    if not len(table):
        raise ValueError("it holds no yields")
    said = rate_labels.kinds(sheet_name, *labels, *(text for row in table.title for text in row))
    if kind is None and said - {"other"} == {"forward"}:
        raise ValueError(f"it holds forward rates, not zero rates or par yields; see {ask('kind')}")
    return table, labels


def _kind(table: TextTable, labels: list[str], name: str, log: Log) -> str:
    title = [text for row in table.title for text in row]
    for place, texts in (("header", labels), ("title", title), ("file's name", [name])):
        if len(kinds := rate_labels.kinds(*texts) & {"zero", "par"}) == 1:
            log.note(f"The {place} says that these are {min(kinds)} rates", "kind")
            return min(kinds)
    kind = "par" if table.grid else "zero"
    log.note(f"Nothing says what kind of rates these are; they are taken for {kind} rates", "kind")
    return kind


def _continuous(table: TextTable, rate: Floats, maturity: Floats, log: Log) -> Floats:
    """Zero rates, continuously compounded whatever the file's are."""
    discount = table.numbers("discount")
    # Discount factors are often rounded, so rates that agree with them are the more exact.
    if "rate" not in table or (
        table.columns["rate"].rank >= 0
        and np.all((discount > 0) & (discount < 1.5))
        and abs(np.exp(-rate * maturity) - discount).max() > 1e-4
    ):
        log.note("Zero rates come from the discount factors", "columns")
        return -np.log(discount) / maturity
    texts = [table.header("rate"), *(text for row in table.title for text in row)]
    if match := _COMPOUNDING.search(" ".join(headers.words(" ".join(texts)))):
        count = 2 if "semi" in match[0] else 1
        log.note(f"The rates are converted from {'semi' * (count - 1)}annual compounding")
        return count * np.log1p(rate / count)
    return rate


def _start(table: TextTable, expiry: Times, keywords: Keywords) -> Any:
    """The date of a curve that states only the dates of its maturities."""
    if (at_par := table.numbers("discount") == 1).any():
        return expiry[at_par][0]
    if keywords.quote_date is None:
        raise ValueError(
            f"it gives maturities as dates, but not the date of the curve; pass date= to "
            f"read_curve, or with quotes {ask('quote_date')}"
        )
    return timestamps.given_date("date", keywords.quote_date)


def read_history(source: Any, keywords: Keywords, kind: str | None = None) -> CurveHistory:
    log, name = Log(), source_name(source)
    with naming(source), np.errstate(all="ignore"):
        found, errors = {}, []
        for sheet in load(source, keywords, log):
            try:
                table, header = _read_sheet(sheet, keywords, log)
                found[sheet.name] = *_one_curve(table, kind, sheet.name, log), header
            except ValueError as error:
                errors.append((sheet.name, error))
        if len(found) > 1:
            raise ValueError(f"sheets {listing(found)} hold curves; choose with {ask('sheet')}")
        if not found:
            raise errors[0][1]
        if errors:
            log.note(f"Skipped the sheets {listing(name for name, _ in errors)}", "sheet")
        ((table, labels, header),) = found.values()
        headers.note_roles(table.columns.values(), header, log)
        facts = titles.title_facts(table.title)
        texts = table.texts.get("date", constant(facts.get("date", ""), len(table)))
        texts = cells.each(_with_day, texts, object)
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
            if not keywords.rate_unit and -0.12 <= rate[np.isfinite(rate)].min(initial=0) < -0.04:
                raise ValueError(f"its rates may be decimals or percent; pass {ask('rate_unit')}")
        questions.ask()
        if (undated := np.isnat(date)).any() and not undated.all():
            log.note(f"Left out line {listing(np.unique(table.line[undated]))}, with no date")
        if "maturity" not in table:
            expiry = table.spelling.dates(table.texts["expiry"])
            if undated.all():
                date[:] = _start(table, days(expiry), keywords)
            maturity = (expiry - date) / DAY / DAYS_A_YEAR
        if "rate" in table:
            kind = kind or _kind(table, labels, name, log)
        elif kind == "par":
            raise ValueError(f"it holds discount factors, not par yields; leave out {ask('kind')}")
        if (kind := kind or "zero") == "zero":
            rate = _continuous(table, rate, maturity, log)
    return CurveHistory(
        date, maturity, np.where(maturity == 0, np.nan, rate), table.line, kind, name, log
    )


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
    keywords = Keywords(
        quote_date=date,
        columns=columns,
        sheet=sheet,
        rate_unit=rate_unit,
        maturity_unit=maturity_unit,
        day_first=day_first,
        decimal=decimal,
        encoding=encoding,
    )
    history = read_history(source, keywords, kind)
    day = history.latest() if date is None else timestamps.given_date("date", date)
    if date is None and (count := len(history.dates())) > 1:
        history.log.note(f"Read the newest of {count} days, {day}", "date")
    with naming(source):
        return YieldCurve(**history.on(day), frequency=frequency)


def read_rates(keyword: str, keywords: Keywords) -> Rates:
    """What `rate=` or `dividend=` stands for. Text is a number or the name of a file of curves.

    The keywords for spelling may be meant for the quotes, so such a file gets those it asks for.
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
            if not (
                answers := {
                    k: getattr(keywords, k) for k in asked if getattr(keywords, k) is not None
                }
            ):
                if ask("columns") in str(error) or ask("kind") in str(error):
                    advice = "Only read_curve can do that, so pass its result, or mend the file"
                    raise ValueError(f"{error}. {advice}") from None
                raise
            passed |= answers


_OF_OPTIONS = {*headers.STRIKES, "implied_vol", "bid_vol", "ask_vol", "forward", "delta"}


def could_be_curve(sheet: Sheet, keywords: Keywords) -> bool:
    """Tables of options have maturities and rates too, but repeat them, and have more."""
    try:
        table, header = _read_sheet(sheet, keywords, Log())
        _one_curve(table, "zero", "", Log())
    except ValueError:
        return False
    if _OF_OPTIONS & {column.role for column in headers.recognise(header, keywords.columns)}:
        return False
    keys = zip(*(table.get(role) for role in ("date", *TIMES)), strict=True)
    return table.grid or len(set(keys)) > 0.6 * len(table)
