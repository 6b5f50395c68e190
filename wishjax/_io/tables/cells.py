"""Numbers and tenors as people and spreadsheets spell them."""

import contextlib
import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._market.arrays import YEARS_IN

_BLANKS = {"", ".", "?", "na", "n/a", "n.a.", "nan", "nat", "nd", "null", "none", "<na>", "\\n"}
_BLANKS |= {"<empty>"}
# Currencies, quotation marks, and the s that marks a settlement price
_DECORATION = re.compile(r"""^=|[\s'’"$€£¥₹]|\b(?:USD|EUR|GBP|CHF|JPY)\b|(?<=\.\d\d)s$""", re.I)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SPELLED = {
    ".": re.compile(r"[-+]?(?:[1-9]\d{0,2}(?:,\d\d)*(?:,\d{3})+|\d*)(?:\.\d*)?(?:[eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?(?:[1-9]\d{0,2}(?:\.\d{3})+|\d*)(?:,\d*)?(?:[eE][-+]?\d+)?"),
}
_UNITS = {
    "days": "d|dy|days?|tage?",
    "weeks": "w|wks?|weeks?|wochen?",
    "months": "m|mos?|mths?|months?|monate?|mois",
    "years": "y|yrs?|years?|j|jahre?|ans?",
}
_UNIT = "|".join(_UNITS.values())
_TENOR_PART = rf"(\d+(?:[.,]\d+)?)[\s_-]*({_UNIT})(?![a-z])\.?\s*"


def plain(text: str) -> str:
    """Lower case, without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def is_blank(text: str) -> bool:
    return text.lower().strip("-–— ") in _BLANKS or text.startswith("#")


def each(parse: Callable[[str], Any], texts: Iterable[str], dtype: Any) -> NDArray[Any]:
    """Apply `parse` once to each distinct text."""
    codes, distinct = pd.factorize(np.asarray(texts, object))
    return np.array([parse(text) for text in distinct], dtype)[codes]


def mostly(test: Callable[[str], Any], texts: Iterable[str]) -> bool:
    """Whether the test holds for most texts that are not blank."""
    filled = [text for text in texts if not is_blank(text)]
    return 2 * sum(each(lambda text: bool(test(text)), filled, bool)) > len(filled)


def _bare(text: str) -> str:
    digits = _DECORATION.sub("", unicodedata.normalize("NFKC", text)).strip("%")
    digits = digits.replace("−", "-").replace("–", "-")
    return re.sub(r"^\((.*)\)$|^(.*\d)-$", r"-\1\2", digits)


def number(text: str, mark: str = ".") -> float:
    """The value of a cell: NaN if blank, infinite if unreadable. "5%" is 0.05.

    The decimal mark decides only spellings such as 1,234, which read either way.
    """
    if mark == "." and "_" not in text:
        try:
            return float(text)
        except ValueError:
            pass
    if is_blank(text):
        return math.nan
    digits = _bare(text)
    for point in (mark, ",", "."):
        if _SPELLED[point].fullmatch(digits):
            with contextlib.suppress(ValueError):
                value = float(digits.replace("." if point == "," else ",", "").replace(",", "."))
                return value / 100 if "%" in text else value
    return math.inf


def is_number(text: str) -> bool:
    return math.isfinite(number(text))


def time_unit(word: str) -> str | None:
    return next((unit for unit, names in _UNITS.items() if re.fullmatch(names, word)), None)


def tenor(text: str) -> float | None:
    """The years in a spelling such as 3M, 1 Yr or 1Y6M."""
    text = plain(text)
    if text in ("on", "o/n", "overnight"):
        return YEARS_IN["days"]
    if text in ("sw", "s/w"):  # spot week
        return YEARS_IN["weeks"]
    if span := re.fullmatch(r"(\d+) days?,? (\d\d?):(\d\d):[\d.]+", text):  # Python's timedelta
        return (int(span[1]) + int(span[2]) / 24 + int(span[3]) / 1440) * YEARS_IN["days"]
    if not re.fullmatch(f"(?:{_TENOR_PART})+", text):
        return None
    parts = re.findall(_TENOR_PART, text)
    return sum(float(n.replace(",", ".")) * YEARS_IN[str(time_unit(unit))] for n, unit in parts)


def tenors_in(text: str) -> list[str]:
    """The tenors among other words, each read whole: 1_5MONTH is 1.5 months, and 1-5Y is none."""
    start, count = r"(?<![a-z\d])(?<!\d[-/.,])(?<!\b\d )x?", r"(?:\d\d?[_,]|\d+\.)?\d+"
    found = re.findall(rf"{start}(\d+y\d+m|{count}[\s_.-]*(?:{_UNIT}))(?![a-z\d])", plain(text))
    return [re.sub(r"(?<=\d)[_,](?=\d)", ".", re.sub(r"\.(?=[a-z])", "", x)) for x in found]


def years(text: str) -> float | None:
    """A time that is not negative, typed as a number of years or as a tenor."""
    found = number(text) if is_number(text) else tenor(text)
    return found if found is not None and 0 <= found < math.inf else None


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks of the numbers that read one way only."""
    marks = set()
    for text in texts:
        digits = _bare(text)
        fits = [mark for mark, pattern in _SPELLED.items() if pattern.fullmatch(digits)]
        if len(fits) > 1 and "%" in text:  # A percentage has no thousands.
            fits = [mark for mark in fits if mark in digits]
        if len(fits) == 1 and len(digits) > 1:
            marks.add(fits[0])
    return marks


def reads_either_way(text: str) -> bool:
    """Whether a number's one mark may be of decimals or of thousands, as in 1,234."""
    return "%" not in text and bool(_EITHER.fullmatch(_bare(text)))
