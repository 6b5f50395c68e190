"""Files of yield curves: one rate a row, or a grid of dates against tenors."""

import dataclasses
import datetime
import re
from typing import Any

import numpy as np

from . import cells, files, headers, tables, units
from .cells import DAY, Floats, Times, days
from .files import Sheet
from .headers import Column
from .options import DAYS_A_YEAR, Log, Options, ask, listing
from .tables import Table

_KINDS = {
    "zero": r"\b(zeros?|zc|spot|sveny\d*|zero(rates?|curve|coupon))\b",
    "par": r"\b(par|swaps?|cmt|constant maturity|dgs\d+\w*|svenpy\d*|par(yield|rate)s?)\b",
}
_RATE_WORDS = {"yield", "yields", "rate", "value", "ytm", "par", "zero", "rendite"}


@dataclasses.dataclass
class History:
    """Every rate in a file."""

    date: Times
    maturity: Floats
    rate: Floats
    line: np.ndarray
    kind: str
    name: str
    log: Log

    def dates(self) -> list[datetime.date]:
        return np.unique(self.date[~np.isnat(self.date) & np.isfinite(self.rate)]).tolist()

    def latest(self, until: datetime.date | None = None) -> datetime.date | None:
        """The newest day, up to `until` if there is one so early."""
        dates = self.dates()
        return max((d for d in dates if not until or d <= until), default=min(dates, default=None))

    def on(self, date: datetime.date | None) -> dict[str, Any]:
        """The arguments of one day's `YieldCurve`."""
        dates, log = self.dates(), self.log.copy()
        if dates and date not in dates:
            raise ValueError(
                f"it has no curve on {date}; it runs from {dates[0]} to {dates[-1]}, so pass "
                f"{ask('date')} with a day such as {self.latest(date)}"
            )
        rows = self.date == np.datetime64(date) if dates else np.ones(len(self.rate), bool)
        if (wrong := rows & (np.isinf(self.rate) | (self.maturity < 0))).any():
            raise ValueError(f"line {self.line[wrong][0]} has a rate or maturity that is not valid")
        usable = rows & np.isfinite(self.rate + self.maturity) & (self.maturity > 0)
        if not usable.any():
            raise ValueError("it holds no rates")
        if (skipped := rows & ~usable).any():
            lines = listing(np.unique(self.line[skipped]))
            log.note(f"Left out {skipped.sum()} entries with no rate or maturity, on line {lines}")
        maturity, rate = np.unique([self.maturity[usable], self.rate[usable]], axis=1)
        fields = {"kind": self.kind, "date": date, "name": self.name, "notes": log.notes}
        return {"maturity": maturity, "rate": rate, **fields}


def _tenor(header: str) -> str | None:
    """A header as a tenor: 3 Mo, DGS10, SVENY05, or a bare number."""
    text = re.sub(r"\s*[(\[].*|\s+(yield|rate)$", "", cells.plain(header))
    if coded := re.fullmatch(r"(?:dgs|sveny|svenpy|bc_|us|y_?)(\d+)([a-z]*)", text):
        text = coded[1] + (coded[2] or "y")
    return text if cells.tenor(text) or 0 < cells.number(text) < 20_000 else None


def _labels_tenors(header: list[str], tenors: dict[int, str]) -> bool:
    """Whether a row is a header of tenors, not a row of rates that could pass for years."""
    if not any(map(cells.is_number, tenors.values())):
        return True
    return 0 not in tenors and not any(map(cells.moment, header))


def _read_sheet(sheet: Sheet, options: Options, log: Log) -> tuple[Table, list[str]]:
    """A table with a maturity and a rate on each row, and the header it came under."""
    for start, header in enumerate(tables.rows_of(sheet, stop=100)):
        found = headers.recognise(header, options.columns)
        found += [
            Column(position, text, "rate", 99)
            for position, text in enumerate(header)
            if _RATE_WORDS.intersection(headers.words(text)) and not _tenor(text)
        ]
        sample = tables.rows_of(sheet, start + 1)
        columns = headers.best(headers.settle(found, sample))
        timed = columns.keys() & {"maturity", "expiry"}
        tenors = {i: text for i, cell in enumerate(header) if (text := _tenor(cell))}
        dated = {i: text for i, text in enumerate(header) if i and cells.moment(text)}
        first = [row[0] for row in sample]
        across: dict[int, str] = {}
        if timed and columns.keys() & {"rate", "discount"} and not (tenors or dated):
            role = ""
        elif len(tenors) > 1 and not timed and _labels_tenors(header, tenors):
            role, across = "maturity", tenors
            if 0 not in tenors and "date" not in columns and cells.mostly(cells.moment, first):
                columns["date"] = Column(0, header[0], "date")
            if not any(cells.is_number(text) for row in sample[:3] for text in row[1:]):
                continue
        elif dated and len(dated) == sum(map(bool, header[1:])) and cells.mostly(_tenor, first):
            role, across = "date", dated
            columns = {"maturity": columns.get("maturity", Column(0, header[0], "maturity"))}
            if not any(map(_tenor, first[:2])):
                continue
        else:
            continue
        headers.check_mapping(header, options.columns)
        lines, block = tables.body(sheet, start, range(len(header)))
        repeats = len(across) or 1
        files.check_size(len(lines) * repeats, files.MAX_ROWS, "cells")
        texts = {key: block[:, c.position].repeat(repeats) for key, c in columns.items()}
        if across:
            texts[role] = np.tile(np.array(list(across.values()), object), len(lines))
            texts["rate"] = block[:, list(across)].ravel()
            columns[role] = Column(0, "", role)
            columns["rate"] = Column(0, "%" * any(map(headers.says_percent, header)), "rate")
        title, spelling = tables.rows_of(sheet, stop=start), cells.Spelling(sheet, options, log)
        return Table(texts, columns, lines.repeat(repeats), title, spelling, bool(across)), header
    raise ValueError(
        f"found neither columns of maturities and rates nor a row of tenors among "
        f"{listing(sheet.head[0][1])}; pair headers with the roles maturity, rate and date by "
        f"{ask('columns')}"
    )


def _kind(table: Table, header: list[str], name: str, log: Log) -> str:
    own = [table.header("rate")] if not table.grid else header
    title = [text for row in table.title for text in row]
    for place, texts in (("header", own), ("title", title), ("file's name", [name])):
        text = " ".join(headers.words(" ".join(texts)))
        if len(kinds := [kind for kind, words in _KINDS.items() if re.search(words, text)]) == 1:
            log.note(f"The {place} says that these are {kinds[0]} rates", "kind")
            return kinds[0]
    kind = "par" if table.grid else "zero"
    log.note(f"Nothing says what kind of rates these are; they are taken for {kind} rates", "kind")
    return kind


def read_history(source: Any, options: Options, kind: str | None = None) -> History:
    log, name = Log(), files.source_name(source)
    with files.naming(source), np.errstate(all="ignore"):
        found, errors = {}, []
        for sheet in files.load(source, options, log):
            try:
                found[sheet.name] = _read_sheet(sheet, options, log)
            except ValueError as error:
                errors.append(error)
        if len(found) > 1:
            raise ValueError(f"sheets {listing(found)} hold curves; choose with {ask('sheet')}")
        if not found:
            raise errors[0]
        ((table, header),) = found.values()
        facts = tables.title_facts(table.title)
        texts = table.texts.get("date", tables.constant(facts.get("date", ""), len(table)))
        table.spelling.study_dates([*texts, *table.texts.get("expiry", ())])
        date = days(table.spelling.dates(texts))
        if (undated := np.isnat(date)).any() and not undated.all():
            log.note(f"Left out line {listing(np.unique(table.line[undated]))}, with no date")
        if "maturity" in table:
            maturity = units.years(table, options, log, whole_years=50)
        elif undated.all():
            raise ValueError("it gives maturities as dates, but not the date of the curve")
        else:
            maturity = (table.spelling.dates(table.texts["expiry"]) - date) / DAY / DAYS_A_YEAR
        if "rate" in table:
            rate = units.rates(table, ["rate"], options, log)["rate"]
            kind = kind or _kind(table, header, name, log)
        elif kind == "par":
            raise ValueError(f"it holds discount factors, not par yields; leave out {ask('kind')}")
        else:
            rate, kind = -np.log(table.numbers("discount")) / maturity, "zero"
            log.note("Zero rates come from the discount factors")
    return History(
        date, maturity, np.where(maturity == 0, np.nan, rate), table.line, kind, name, log
    )
