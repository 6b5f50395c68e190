"""Reading the FILE of `wishjax calibrate`, which holds option quotes or a yield curve."""

from pathlib import Path
from typing import Any

from ..._io.detection import kinds
from ..._io.quotes.reader import read_quotes
from ..._io.yields.curve_reader import read_curve
from ..._market.curves import YieldCurve
from ..._market.keywords import Keywords
from ..._market.quotes import Quotes
from ..common import flags
from . import settings


def read(path: Path, arguments: dict[str, Any]) -> Quotes | YieldCurve:
    if arguments["curve"] or flags.given(arguments, settings.CURVE_ONLY):
        if arguments["curve"] is False:
            flags.refuse(arguments, settings.CURVE_ONLY, "applies to yield curves only")
        return _curve(path, arguments)
    try:
        return read_quotes(path, **flags.given(arguments, settings.QUOTES))
    except ValueError as error:
        message = str(error).replace("read all with read_surfaces", "fit all with --all-dates")
    if arguments["curve"] is None and path.expanduser().is_file():
        possible = kinds(path, Keywords(**flags.given(arguments, flags.SPELLING)))
        if possible == {"curve"}:
            return _curve(path, arguments)
        if "curve" in possible:
            message += ". If it is a yield curve, pass --curve"
    raise ValueError(message)


def _curve(path: Path, arguments: dict[str, Any]) -> YieldCurve:
    idle = [key for key in settings.QUOTES if key not in (*flags.SPELLING, "quote_date")]
    reason = f"applies to option quotes, and {path.name} is read as a yield curve"
    flags.refuse(arguments, (*idle, "list_dropped", "assets", "jumps", "state_jumps"), reason)
    keywords = flags.given(arguments, flags.SPELLING + settings.CURVE_ONLY)
    return read_curve(path, date=arguments["quote_date"], **keywords)
