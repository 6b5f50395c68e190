"""From the flags of `wishjax calibrate` to the keywords of the library."""

import json
import re
from typing import Any

from ..._contracts.snapshot import Snapshot
from ..._io.model_files import load
from ..._io.tables import cells
from ..._market.conventions.currency_pairs import pair_name
from ..._market.keywords import Keywords
from ..common import flags

QUOTES = tuple(vars(Keywords()))
CURVE_ONLY = "kind", "frequency"
DISTRIBUTED = "coordinator", "processes", "process_id", "coordinator_bind"
_AS_GIVEN = "auto", "clock", "gindikin", "pull", "weights", "starts", "seed", "max_steps", "error"


def fit_options(arguments: dict[str, Any]) -> dict[str, Any]:
    """The keywords that `calibrate` and `calibrate_many` share."""
    start = arguments["start"] and load(arguments["start"])
    start = start.model if isinstance(start, Snapshot) else start
    own = arguments | {"d": _sizes(arguments["d"]), "bounds": _bounds(arguments["bound"])}
    own |= {"clock": "parts"} if arguments["part_clocks"] else {}
    return flags.given(own, (*_AS_GIVEN, "d", "bounds", "robust", "whole_chain")) | {
        "jumps": "state" if arguments["state_jumps"] else bool(arguments["jumps"]),
        "start": start,
        "frozen": _frozen(arguments["freeze"] or [], start),
        "optimizer": _optimizer(arguments["optimizer"]),
    }


def joint_options(arguments: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `calibrate` that apply to several markets at once."""
    found = {
        "correlation": _correlation(arguments["correlation"] or []),
        "market_weights": _market_weights(arguments["market_weight"]),
    }
    return flags.given(found, found)


def _items(texts: list[str] | None) -> list[str]:
    """The items of a repeated flag. Commas may join them too, except where one holds a matrix."""
    return [item for text in texts or () for item in ([text] if "[" in text else text.split(","))]


def _named(flag: str, texts: list[str] | None, form: str, key: Any = str) -> dict[Any, str]:
    """The values of a repeated NAME=VALUE flag."""
    found = {}
    for item in _items(texts):
        name, _, value = (part.strip() for part in item.partition("="))
        if not name or not value:
            raise ValueError(f"{flag} must be {form}, got {item!r}")
        if key(name) in found:
            raise ValueError(f"{flag} gives {name} twice")
        found[key(name)] = value
    return found


def _sizes(text: str | None) -> int | tuple[int, ...] | None:
    if text is None:
        return None
    first, *rest = map(int, re.findall(r"-?\d+", text))
    return (first, *rest) if rest else first


def _bounds(texts: list[str] | None) -> dict[str, tuple[Any, ...]] | None:
    form, found = "NAME=LOW:HIGH, as in alpha=1:3 or std=:0.2", {}
    for name, text in _named("--bound", texts, form).items():
        ends = [end.strip() for end in text.split(":")]
        if len(ends) != 2:
            raise ValueError(f"--bound must be {form}, got {f'{name}={text}'!r}")
        found[name] = tuple(_numbers(f"--bound {name}", end) if end else None for end in ends)
    return found or None


def _correlation(texts: list[str]) -> Any:
    """Today's correlation, or a mapping from terms in years, of which 0 is today."""
    today = [f"0={text}" for text in texts if "=" not in text][-1:]
    of_terms = [text for text in texts if "=" in text]
    if today and not of_terms:
        return _numbers("--correlation", today[0].removeprefix("0="))
    terms = _named("--correlation", today + of_terms, "VALUE or TERM=VALUE, as in 1Y=0.6", _years)
    return {term: _numbers("--correlation", text) for term, text in terms.items()} or None


def _years(text: str) -> float:
    if (years := cells.years(text)) is None:
        raise ValueError(f"--correlation needs a term in years or a tenor like 6M, got {text!r}")
    return years


def _market_weights(texts: list[str] | None) -> dict[str, Any] | None:
    def market(name: str) -> str:
        return f"asset {name}" if name.isdigit() else pair_name(name) or name.lower()

    named = _named("--market-weight", texts, "NAME=X, as in vix=2", market)
    return {name: _numbers(f"--market-weight {name}", x) for name, x in named.items()} or None


def _numbers(flag: str, text: str) -> Any:
    """A number, or a matrix as nested lists."""
    for parse in (float, json.loads):
        try:
            if isinstance(value := parse(text), int | float | list):
                return value
        except ValueError:
            continue
    raise ValueError(f"{flag} needs a number or a matrix such as [[1,0],[0,1]], got {text!r}")


def _frozen(texts: list[str], start: Any) -> dict[str, Any]:
    frozen = {}
    for item in _items(texts):
        name, equals, value = (part.strip() for part in item.partition("="))
        if not equals and start is None:
            raise ValueError(f"--freeze {name} needs a value, as in alpha=1.5, or a --start")
        frozen[name] = _numbers(f"--freeze {name}", value) if equals else None
    return frozen


def _optimizer(name: str) -> Any:
    if name == "lm":
        return None
    import optax

    return optax.lbfgs() if name == "lbfgs" else optax.adam(0.02)
