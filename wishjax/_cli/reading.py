"""Reading the FILE of `wishjax calibrate`, which holds option quotes or a yield curve."""

import contextlib
from pathlib import Path
from typing import Any

from .._market import curve_files, files, headers, layouts, tables
from .._market.curves import YieldCurve, read_curve
from .._market.options import Log, Options
from .._market.quotes import Quotes
from .._market.reader import read_quotes
from . import flags, settings

_OF_OPTIONS = {*headers.STRIKES, "implied_vol", "bid_vol", "ask_vol", "forward", "delta"}


def read(path: Path, arguments: dict[str, Any]) -> Quotes | YieldCurve:
    if arguments["curve"] or flags.given(arguments, settings.CURVE_ONLY):
        if arguments["curve"] is False:
            flags.refuse(arguments, settings.CURVE_ONLY, "applies to yield curves only")
        return _curve(path, arguments)
    try:
        return read_quotes(path, **flags.given(arguments, settings.QUOTES))
    except ValueError as error:
        message = str(error).replace("read all with read_surfaces", "fit all with --all-dates")
    options = Options(**flags.given(arguments, settings.SPELLING))
    sheets = []
    if arguments["curve"] is None and path.expanduser().is_file():
        with contextlib.suppress(ValueError):
            sheets = files.load(path, options, Log())
    if any(_could_be_curve(sheet, options) for sheet in sheets):
        try:
            layouts.read_table(sheets, options, Log())
        except ValueError:
            return _curve(path, arguments)
        message += ". If it is a yield curve, pass --curve"
    raise ValueError(message)


def _could_be_curve(sheet: files.Sheet, options: Options) -> bool:
    """Tables of options have maturities and rates too, but repeat them, and have more."""
    try:
        table, header = curve_files._read_sheet(sheet, options, Log())
    except ValueError:
        return False
    if _OF_OPTIONS & {column.role for column in headers.recognise(header, options.columns)}:
        return False
    blank = tables.constant("", len(table))
    keys = zip(*(table.texts.get(role, blank) for role in ("date", *headers.TIMES)), strict=True)
    return table.grid or len(set(keys)) > 0.6 * len(table)


def _curve(path: Path, arguments: dict[str, Any]) -> YieldCurve:
    idle = [key for key in settings.QUOTES if key not in (*settings.SPELLING, "quote_date")]
    reason = f"applies to option quotes, and {path.name} is read as a yield curve"
    flags.refuse(arguments, (*idle, "list_dropped", "assets", "jumps", "state_jumps"), reason)
    keywords = flags.given(arguments, settings.SPELLING + settings.CURVE_ONLY)
    return read_curve(path, date=arguments["quote_date"], **keywords)
