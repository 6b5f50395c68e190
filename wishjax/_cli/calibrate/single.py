"""One fit: of a surface, of several markets at once, or of a yield curve."""

import dataclasses
from typing import Any

from ..._contracts.quoted_market import checked_surfaces
from ..._io.quotes.reader import read_quotes
from ..._market.curves import YieldCurve
from ..._market.quotes import Quotes
from ..common import flags, outputs
from ..common.terminal import Screen, table
from . import pairs, reading, settings
from .results import fit_and_show

# The reader's flags that hold for the VIX file too. All others describe the index's file.
_ALSO_OF_VIX = "quote_date", "rate", "min_maturity", "max_maturity"


def run(arguments: dict[str, Any], screen: Screen) -> None:
    reason = "needs several files or --all-dates"
    flags.refuse(arguments, ("follow", *settings.DISTRIBUTED), reason)
    if arguments["assets"] and len(arguments["files"]) < 2:
        raise ValueError("--assets needs two or more files, one for each asset")
    if not arguments["assets"]:
        flags.refuse(arguments, ["correlation"], "needs --assets")
    outputs.check(arguments, [pairs.split(file)[1] for file in arguments["files"]])
    options = settings.fit_options(arguments) | settings.joint_options(arguments)
    data = _read(arguments)
    if arguments["snapshot"]:
        checked_surfaces(data)
    sources = list(data) if isinstance(data, list) else [data]
    if isinstance(data, dict):
        sources = _without_shared_notes(list(data.values()), screen)
    if arguments["vix"]:
        options["vix"] = _read_vix(data, arguments)
        sources.append(options["vix"])
    if len(sources) == 1:
        flags.refuse(arguments, ["market_weight"], "needs --vix, --assets or currency pairs")
    for source in sources:
        screen.say(_introduction(source, arguments["list_dropped"]))
    screen.result(fit_and_show(data, options, arguments, screen))


def _read(arguments: dict[str, Any]) -> Any:
    """The first argument of `calibrate`."""
    paths = arguments["files"]
    if arguments["joint"]:
        return pairs.read(arguments)
    if arguments["assets"]:
        return [reading.read(path, arguments) for path in paths]
    try:
        return reading.read(paths[0], arguments)
    except ValueError:
        one_wanted = arguments["underlying"] or arguments["pairs"] is False
        if one_wanted or len(pairs.named_in(paths[0], arguments)) < 2:
            raise
    return pairs.read(arguments)


def _read_vix(index: Any, arguments: dict[str, Any]) -> Quotes:
    if not isinstance(index, Quotes):
        raise ValueError("--vix goes with the options of one index")
    own = arguments["vix_flags"]
    flags.refuse(own, own.keys() - {*settings.QUOTES}, "does not read a file, as --vix-flags must")
    keywords = flags.given(arguments, _ALSO_OF_VIX) | own
    try:
        return read_quotes(arguments["vix"], **keywords)
    except ValueError as error:
        hint = ". Flags for the VIX file go in --vix-flags '...'" if "--" in str(error) else ""
        raise ValueError(f"{error}{hint}") from None


def _without_shared_notes(sources: list[Quotes], screen: Screen) -> list[Quotes]:
    """Print once the notes that all of several pairs have, and leave each pair its own."""
    shared = [note for note in sources[0].notes if all(note in each.notes for each in sources)]
    if len(sources) == 1 or not shared:
        return sources
    screen.say("\n  ".join(["For every pair:", *shared]))
    return [
        dataclasses.replace(each, notes=[note for note in each.notes if note not in shared])
        for each in sources
    ]


def _introduction(source: Any, list_dropped: bool) -> str:
    if isinstance(source, YieldCurve):
        return "\n  ".join([repr(source), *source.notes])
    if not (list_dropped and source.dropped):
        return str(source)
    rows = [(str(row.line), row.reason, row.option) for row in source.dropped.rows]
    return f"{source}\n\n{table([('Line', 'Dropped as', 'Option'), *rows], left=3)}"
