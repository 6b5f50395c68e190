"""Facts that stand outside a table: in its title, its footer, or the name of its sheet or file."""

import itertools
import re
from collections.abc import Sequence

from ..._market.conventions.currency_pairs import pairs_in
from ..tables import cells, timestamps
from . import headers
from .headers import Rows
from .table import TextTable

LEVELS = "spot", "forward", "rate", "dividend"

_DATE = re.compile(
    r"(?<![A-Za-z\d])(?<!\d\.)(?:\d{4} ?[-/.年년] ?\d\d? ?[-/.月월] ?\d\d?"
    r"|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|(?:19|20)\d{6}"
    r"|[A-Za-zÀ-ÿ]{3,9}\.? \d\d?(?:st|nd|rd|th)?,? \d{4}"
    r"|\d\d?\.?[ /-]?[A-Za-zÀ-ÿ]{3,9}\.?[ /-]?(?:\d\d){1,2})(?!\d)"
)
_EXPIRY = re.compile(
    r"(expir|matur|\bexp\b|verfall|échéance|vencim|scadenz|экспир|到期|満期|만기)\D*$"
)
_TIME = re.compile(
    r"(?:,? (?:@ |at )?|T)\d\d?:\d\d[\d:.]*(?: ?[AaPp][Mm])?(?: ?[A-Z]{1,4}\b)?[-+\d:]*"
)
# Several values in one cell: "S0=100 r=5%", or "R 4.5; IFwd 5040"
_IN_A_LINE = re.compile(r"\b((?<=; )\w+|\w+(?= ?=)) ?[= ] ?(-?\d[\d.]*%?)(?=[; ]|, |$)")
_TICKER = re.compile(r"(?:\b[Ff]or |(?i:symbol|ticker|underlying)\W+)[$^_]?([A-Z]{1,5})\b")


def _joined(row: Sequence[str], mark: str) -> str:
    return " ".join(mark.join(filter(None, row)).split())


def _dates(text: str) -> list[re.Match[str]]:
    return [match for match in _DATE.finditer(text) if timestamps.moment(match[0])]


def labelled_facts(title: Rows) -> dict[str, str]:
    """Values that follow their label, or stand below it."""
    pairs = []
    for row in title:
        parts = [part.strip() for text in row for part in re.split(r"(?<!\d):|=", text, maxsplit=1)]
        pairs += itertools.pairwise(filter(None, parts))
        pairs += (match.groups() for text in row for match in _IN_A_LINE.finditer(text[:300]))
    for row, below in itertools.pairwise(title):
        if not any(character.isdigit() for text in row for character in text):
            pairs += zip(row, below, strict=False)
    facts = {}
    for column in headers.recognise([label for label, _ in pairs]):
        role = "spot" if column.role in ("last", "underlying", "price") else column.role
        value = pairs[column.position][1]
        dated = role in ("date", "expiry") and timestamps.moment(value)
        if dated or (role in LEVELS and cells.is_number(value)):
            percent = role in ("rate", "dividend") and headers.says_percent(column.header)
            facts.setdefault(role, value.rstrip("%") + "%" if percent else value)
    return facts


def title_facts(title: Rows, footer: Rows = ()) -> dict[str, str]:
    """Roles and values: the labelled ones, a date, a ticker, and a ticker's price.

    A date on which the file was only exported has the role `saved`.
    """
    loose = {}
    for row in title:
        row = [text for text in row if text]
        text = _joined(row, ", ")
        for match in _dates(text):
            before, time = text[: match.start()].lower(), _TIME.match(text, match.end())
            stamp = match[0] + (time[0] if time else "")
            if _EXPIRY.search(before):
                loose.setdefault("expiry", match[0])
            elif re.search("export|download|generat|creat|print|sav|retriev", before):
                loose.setdefault("saved", match[0])
            elif not re.search(r"(dividend|earning)\D*$", before):
                loose.setdefault("date", stamp if timestamps.moment(stamp) else match[0])
        if len(row) > 1 and re.fullmatch(r"\S+ ?\(.+\)", row[0]) and cells.is_number(row[1]):
            loose.setdefault("spot", row[1])
        if match := _TICKER.search(text):
            loose.setdefault("ticker", match[1])
    for match in _dates(", ".join(text for row in footer for text in row)):
        loose.setdefault("saved", match[0])
    labelled = labelled_facts(title)
    if "date" in labelled and loose.get("date", "").startswith(labelled["date"]):
        del labelled["date"]  # The time of day stood in the next cell.
    return loose | labelled


def heading_facts(rows: Rows) -> dict[str, str]:
    """What may set one table apart from its neighbours. The row nearest the table decides.

    `day` is a date of any meaning, and `days` a count in brackets after it, as in 18 JUN 21 (42).
    """
    facts = {}
    for row in rows:
        text = _joined(row, " | ")
        if len(sides := {w.rstrip("s") for w in headers.words(text)} & {"call", "put"}) == 1:
            facts["type"] = sides.pop()
        if dates := _dates(text):
            facts["day"] = dates[-1][0]
            if count := re.match(r" *\((\d+)(?: ?d[a-z]*)?\)", text[dates[-1].end() :], re.I):
                facts["days"] = f"{count[1]} days"
        elif len(tenors := cells.tenors_in(text)) == 1:
            facts["tenor"] = tenors[0]
        if len(pairs := pairs_in(text)) == 1:
            facts["pair"] = pairs[0]
    return facts


def name_dates(file_name: str) -> tuple[list[str], list[str]]:
    """The dates in a file's name that it calls expiries, and its other dates."""
    text = re.sub(r"(?<!\d)(\d{4})_(\d\d)_(\d\d)(?!\d)", r"\1-\2-\3", file_name).replace("_", " ")
    marked = {x[0]: _EXPIRY.search(text[: x.start()].lower()) for x in _dates(text)}
    return [x for x in marked if marked[x]], [x for x in marked if not marked[x]]


def add_levels(table: TextTable, facts: dict[str, str]) -> None:
    """Give the table a column for each spot, forward or rate that only its title has."""
    for role in LEVELS:
        if role in facts and role not in table:
            table.fill(role, facts[role])
