"""Telling a file of yields from a file of option quotes."""

import contextlib
from pathlib import Path

from .._market.keywords import Keywords
from .._market.messages import Log
from .quotes.layouts import read_table
from .tables.loading import load
from .yields.rate_tables import could_be_curve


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
