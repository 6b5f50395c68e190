"""Telling files of yields, of option quotes and of swaptions apart."""

import contextlib
import re
from pathlib import Path

from .._market.keywords import Keywords
from .._market.messages import Log
from .quotes.layouts import read_table
from .swaptions import layouts
from .tables import cells
from .tables.loading import load
from .yields.rate_tables import could_be_curve

_LARGEST_CUBE = 2**21  # Bytes. Larger files are chains of options, and are not read twice.
_SURE = r"\b(swaptions?|(?<!log )normal|bachelier|bps?)\b"
_OF_SWAPS = r"\b(swap\w*|tenors?|tail)\b"


def kinds(path: Path, keywords: Keywords) -> set[str]:
    """Which of "curve" and "quotes" the layout of a file allows."""
    found = set()
    with contextlib.suppress(ValueError):
        sheets = load(path, keywords, Log())
        if any(could_be_curve(sheet, keywords) for sheet in sheets):
            found.add("curve")
        read_table(sheets, keywords, Log())
        found.add("quotes")
    return found


def holds_swaptions(path: Path, keywords: Keywords, surely: bool) -> bool:
    """Whether a file is laid out as swaptions are. To be sure of it, its words must say so too."""
    with contextlib.suppress(ValueError, OSError):
        if path.expanduser().stat().st_size > _LARGEST_CUBE:
            return False
        found, _ = layouts.find(load(path, keywords, Log()), keywords.columns, Log())
        headers = [found.columns[role].header for role in ("tenor", "vol")]
        said = layouts.spaced(" ".join([*headers, found.title]))
        if not headers[0]:  # A matrix, whose tenors must be labels such as 10Y and not strikes
            return all(map(cells.tenor, found.columns["tenor"].texts)) and not surely
        named = re.search(_OF_SWAPS, layouts.spaced(headers[0]))
        return bool(named and (not surely or re.search(_SURE, said)))
    return False
