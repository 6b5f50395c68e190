"""Dates and times as people, spreadsheets and programs spell them."""

import contextlib
import datetime
import re
import zoneinfo
from typing import Any

import dateutil.parser

from ..._market.messages import ask
from .cells import is_number, number, plain, tenor

NUMERIC_DATE = re.compile(r"(?<![\d/.:-])(\d\d?)([/.-]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?![\d/-])")
_ZONES = {
    "e[sd]?t|us/eastern": "America/New_York",
    "c[sd]?t|us/central": "America/Chicago",
    "m[sd]?t": "America/Denver",
    "p[sd]?t": "America/Los_Angeles",
    "ces?t": "Europe/Berlin",
    "bst": "Europe/London",
    "ist": "Asia/Kolkata",
    "hkt|sgt": "Asia/Singapore",
    "jst|kst": "Asia/Tokyo",
    "utc|gmt|z": "UTC",
}
_ZONE = re.compile(
    rf"(.*:\d\d(?:\.\d+)?(?: ?[ap]m)?) ?(?:({'|'.join(_ZONES)})|(?:utc|gmt)?([-+]\d\d?):?(\d\d)?)"
)
_MONTHS = (  # in English, German, French, Spanish and Italian
    "jan january januar janv janvier ene enero gen gennaio",
    "feb february februar fevr fevrier febrero febbraio",
    "mar march marz mrz mars marzo",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio",
    "jun june juni juin junio giu giugno",
    "jul july juli juil juillet julio lug luglio",
    "aug august aout ago agosto",
    "sep sept september septembre septiembre set settembre",
    "oct october okt oktober octobre octubre ott ottobre",
    "nov november novembre noviembre",
    "dec december dez dezember decembre dic diciembre dicembre",
)


class _Months(dateutil.parser.parserinfo):
    MONTHS = [tuple(names.split()) for names in _MONTHS]  # noqa: RUF012  # pyright: ignore


_PARSER = dateutil.parser.parser(_Months())
month_number = _PARSER.info.month


def _counted_date(count: float) -> datetime.datetime | None:
    """A date written as one number: YYYYMMDD, YYMMDD, a serial day or Unix time."""
    for origin in (0, 693_960):  # of spreadsheets and of MATLAB
        if 25_000 <= (serial := count - origin) <= 75_000:
            return datetime.datetime(1899, 12, 30) + datetime.timedelta(0, round(serial * 86_400))
    if 19_000_101 <= count <= 22_001_231 or 100_101 <= count <= 991_231:
        return datetime.datetime.strptime(f"{count:.0f}", "%Y%m%d" if count > 1e7 else "%y%m%d")
    for scale in (1, 1e3, 1e6, 1e9):
        if 3e8 <= count / scale <= 5e9:
            return datetime.datetime.fromtimestamp(count / scale, datetime.UTC)
    return None


def _split_zone(text: str) -> tuple[str, datetime.tzinfo | None]:
    """A time in lower case without the zone at its end, and that zone."""
    if not (match := _ZONE.fullmatch(text)):
        return re.sub(rf" (?:{'|'.join(_ZONES)})$", "", text), None
    time, name, hours, minutes = match.groups()
    if name:
        return time, zoneinfo.ZoneInfo(next(z for k, z in _ZONES.items() if re.fullmatch(k, name)))
    offset = datetime.timedelta(hours=int(hours), minutes=int(hours[0] + (minutes or "0")))
    return time, datetime.timezone(offset)


def moment(text: str, day_first: bool = False) -> datetime.datetime | None:
    """The date and time in a cell, if it gives day, month and year."""
    text = text.strip("='\"")
    with contextlib.suppress(ValueError, OverflowError):
        if is_number(text):
            return _counted_date(number(text))
        with contextlib.suppress(ValueError):
            return datetime.datetime.fromisoformat(text)
        if len(text) > 60 or not re.search(r"\d", text) or tenor(text):
            return None
        text = re.sub("[年月日년월일]", " ", text)
        text = re.sub(r"(?<=[a-z])\.|(?<=\d)\.(?= ?[a-z])|@|\(.*\)", " ", plain(text))
        text, zone = _split_zone(text.strip())
        day_first = day_first and bool(NUMERIC_DATE.search(text))
        # The parser fills a missing field from its default, so two defaults show if one is missing.
        one, other = (
            _PARSER.parse(text, datetime.datetime(*default), ignoretz=True, dayfirst=day_first)
            for default in ((2000, 1, 1), (2004, 3, 3))
        )
        return one.replace(tzinfo=zone) if one == other and 1900 < one.year < 2200 else None
    return None


def is_written(text: str) -> bool:
    """Whether a cell holds a date that could not be a mere number."""
    return not is_number(text) and moment(text) is not None


def has_zone(text: str) -> bool:
    time = moment(text)
    return time is not None and time.tzinfo is not None


def given_date(keyword: str, value: Any) -> datetime.date:
    """A date that the user passed."""
    readings = {moment(str(value), day_first) for day_first in (False, True)}
    if len(readings) > 1 or None in readings:
        raise ValueError(f"{ask(keyword)} must be a date such as 2024-03-28, got {value!r}")
    return datetime.date.fromisoformat(str(readings.pop())[:10])
