"""Currency pairs on the command line: when files are fitted jointly, and what is saved."""

import io
import os
from pathlib import Path
from typing import Any

from ..._calibration.fit import Fit
from ..._calibration.targets.currencies import checked_pairs, parsed
from ..._io.model_files import save
from ..._io.quotes.pair_files import pair_names, read_pairs
from ..._io.quotes.reader import read_quotes
from ..._io.sources import naming, read_bytes
from ..._market.conventions.currency_pairs import pair_name
from ..._market.quotes import Quotes
from ..common import flags
from ..common.terminal import Screen
from . import settings


def split(argument: Path) -> tuple[str | None, Path]:
    """The pair and the file of `EURUSD=FILE`. Any other argument is a file with no label."""
    label, equals, rest = str(argument).partition("=")
    if not equals or os.path.exists(argument.expanduser()):
        return None, argument
    if not (pair_name(label) or os.path.isfile(os.path.expanduser(rest))):
        return None, argument
    return "".join(parsed(label)), Path(rest)


def named_in(path: Path, arguments: dict[str, Any]) -> list[str]:
    """The pairs that a file names. A pipe can be read only once, so it counts as naming none."""
    if not os.path.isfile(path.expanduser()):
        return []
    try:
        return pair_names(path, **flags.given(arguments, flags.SPELLING))
    except ValueError:  # Reading the quotes will say what is wrong.
        return []


def are_joint(arguments: dict[str, Any], screen: Screen) -> bool:
    """Whether the flags ask for one model of the currency pairs in the files."""
    files = arguments["files"]
    asked = arguments["pairs"] or arguments["pair"] or any(split(file)[0] for file in files)
    apart = flags.given(arguments, ("assets", "all_dates", "follow", *settings.DISTRIBUTED))
    if asked:
        if arguments["pairs"] is False:
            raise ValueError("--no-pairs cannot go with --pair or PAIR=FILE")
        flags.refuse(apart, apart, "does not apply to a joint fit of currency pairs")
        return True
    if apart or arguments["pairs"] is False or len(files) == 1:
        return False
    seen: set[str] = set()
    for file in files:
        names = named_in(file, arguments)
        if len(names) != 1 or names[0] in seen:
            return False
        seen.update(names)
    screen.note(
        "The files name different currency pairs, so one model fits all. --no-pairs fits each alone"
        if arguments["auto"]
        else "Each currency pair is fitted alone. --pairs fits one model to all"
    )
    return bool(arguments["auto"])


def read(arguments: dict[str, Any]) -> dict[str, Quotes]:
    """The quotes of every pair in the files."""
    idle = arguments | {"curve": arguments["curve"] or None}
    reason = "does not apply to a joint fit of currency pairs"
    flags.refuse(idle, ("underlying", "vix", "curve", *settings.CURVE_ONLY), reason)
    found: dict[str, Quotes] = {}
    for label, path in map(split, arguments["files"]):
        for name, quotes in _read_file(label, path, arguments).items():
            if found.setdefault(name, quotes) is not quotes:
                raise ValueError(f"{name} is in two of the files: give each pair once")
    checked_pairs(found)
    # A spot belongs to one pair, a rate to a quote currency, and a dividend to a base currency.
    for keyword, letters in (("spot", slice(6)), ("rate", slice(3, 6)), ("dividend", slice(3))):
        if len({name[letters] for name in found}) > 1:
            flags.refuse(arguments, [keyword], f"cannot be the same for {', '.join(found)}")
    if len(dates := {quotes.date for quotes in found.values()} - {None}) > 1:
        days = " and ".join(sorted(map(str, dates)))
        raise ValueError(f"the currency pairs must be of one day, got {days}")
    currencies = {currency for name in found for currency in parsed(name)}
    for name, _ in _wanted(arguments):
        if unknown := set(parsed(name)) - currencies:
            known = ", ".join(sorted(currencies))
            raise ValueError(f"--pair must be of two of {known}, got {min(unknown)}")
    return found


def _read_file(label: str | None, path: Path, arguments: dict[str, Any]) -> dict[str, Quotes]:
    keywords = flags.given(arguments, settings.QUOTES)
    if label is None:
        if found := read_pairs(path, **keywords):
            return found
        raise ValueError(f"{path.name} names no currency pair: name it, as in EURUSD={path}")
    if names := named_in(path, arguments):
        if label not in names:
            raise ValueError(f"{path.name} is of {', '.join(names)}, so it cannot be of {label}")
        return {label: read_quotes(path, underlying=label, **keywords)}
    # The conventions for deltas depend on the pair, which the reader takes from the source's name.
    with naming(path):
        source: Any = io.BytesIO(read_bytes(path))
    source.name = f"{label}={path.name}"
    return {label: read_quotes(source, **keywords)}


def _wanted(arguments: dict[str, Any]) -> list[tuple[str, Path]]:
    """Each `--pair`, with the file for its model."""
    return [
        ("".join(parsed(name)), path or arguments["out"])
        for name, path in flags.pair_files(arguments.get("pair"))
    ]


def save_models(fit: Fit, arguments: dict[str, Any], screen: Screen) -> None:
    """Save each `--pair`, and the joint model as `--out` unless a pair goes there."""
    wanted, out = _wanted(arguments), arguments["out"]
    for name, path in wanted:
        save(fit.pair(name), path)
        screen.note(f"Saved the model of {name} as {path}")
    if out and all(path != out for _, path in wanted):
        save(fit.model, out)
        numeraire, *others = fit.currencies
        assets = ", ".join(f"{i} is {currency}{numeraire}" for i, currency in enumerate(others))
        screen.note(
            f"Saved the joint model as {out}. The file does not name its assets: {assets}. "
            "--pair NAME=FILE saves the model of any one pair"
        )
