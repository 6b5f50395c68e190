"""Reading the FILE of `wishjax calibrate`: option quotes, swaptions or a yield curve."""

from pathlib import Path
from typing import Any

from ..._io.detection import holds_swaptions, kinds
from ..._io.quotes.reader import read_quotes
from ..._io.swaptions.reader import read_swaptions
from ..._io.tables import cells
from ..._io.yields.curve_reader import read_curve
from ..._market.curves import YieldCurve
from ..._market.keywords import Keywords
from ..._market.quotes import Quotes
from ..._market.swaption_quotes import SwaptionQuotes
from ..common import flags
from . import settings

_OF_SWAPTIONS = "columns", "sheet", "decimal", "encoding"
_OF_THEIR_CURVE = "kind", "frequency", "rate_unit", "maturity_unit", "day_first"


def read(path: Path, arguments: dict[str, Any]) -> Quotes | YieldCurve | SwaptionQuotes:
    either = arguments["swaptions"] is None and not arguments["curve"]
    if arguments["swaptions"] or (either and _looks_like_swaptions(path, arguments, surely=True)):
        return _swaptions(path, arguments)
    if arguments["curve"] or flags.given(arguments, settings.CURVE_ONLY):
        if arguments["curve"] is False:
            flags.refuse(arguments, settings.CURVE_ONLY, "applies to yield curves only")
        return _curve(path, arguments)
    try:
        return read_quotes(path, **flags.given(arguments, settings.QUOTES))
    except ValueError as error:
        message = str(error).replace("read all with read_surfaces", "fit all with --all-dates")
    if either and _looks_like_swaptions(path, arguments, surely=False):
        return _swaptions(path, arguments)
    if arguments["curve"] is None and path.expanduser().is_file():
        possible = kinds(path, Keywords(**flags.given(arguments, flags.SPELLING)))
        if possible == {"curve"}:
            return _curve(path, arguments)
        if "curve" in possible:
            message += ". If it is a yield curve, pass --curve"
    raise ValueError(message)


def _looks_like_swaptions(path: Path, arguments: dict[str, Any], surely: bool) -> bool:
    if arguments["vol_unit"] == "bp":
        return True
    return holds_swaptions(path, Keywords(**flags.given(arguments, _OF_SWAPTIONS)), surely)


def _swaptions(path: Path, arguments: dict[str, Any]) -> SwaptionQuotes:
    used = (*_OF_SWAPTIONS, *_OF_THEIR_CURVE, "rate", "vol_unit", "quote_date")
    idle = [key for key in settings.QUOTES if key not in used]
    reason = f"applies to options on assets, and {path.name} is read as swaptions"
    flags.refuse(arguments, (*idle, "list_dropped", "assets"), reason)
    curve = arguments["rate"]
    if curve is not None and not cells.is_number(curve):
        keywords = flags.given(arguments, _OF_THEIR_CURVE)
        curve = read_curve(curve, date=arguments["quote_date"], **keywords)
    keywords = flags.given(arguments, (*_OF_SWAPTIONS, "vol_unit", "frequency"))
    return read_swaptions(path, curve, **keywords)


def _curve(path: Path, arguments: dict[str, Any]) -> YieldCurve:
    idle = [key for key in settings.QUOTES if key not in (*flags.SPELLING, "quote_date")]
    reason = f"applies to option quotes, and {path.name} is read as a yield curve"
    flags.refuse(arguments, (*idle, "list_dropped", "assets", "jumps", "state_jumps"), reason)
    keywords = flags.given(arguments, flags.SPELLING + settings.CURVE_ONLY)
    return read_curve(path, date=arguments["quote_date"], **keywords)
