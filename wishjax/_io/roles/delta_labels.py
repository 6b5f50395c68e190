"""Labels of vols by delta, such as 25DC, 10 delta put, ATM, RR25 and "25D BF Bid"."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from ..tables import cells

_KINDS = {
    "call": "c|calls?",
    "put": "p|puts?",
    "atm": "atmf?|atmf?vol|atmfwd|dns|straddle",
    "rr": "rr?|riskreversal",
    "bf": "bf?|fly|butterfly|str|strangle|st|ms",
}
_FIELDS = {"mid": "mid", "bid": "bid", "ask": "ask", "offer": "ask", "spread": "spread"}


class Label(NamedTuple):
    kind: str  # a key of _KINDS, or "" for a bare delta
    size: float  # the delta as a decimal, with its sign if it has one; 0 at the money
    field: str  # "mid", "bid", "ask" or "spread"
    marked: bool  # whether it can be nothing but a delta, unlike 25 or 25D


def label(text: str) -> Label | None:
    """What a label says, if it can be one of a delta."""
    if len(text) > 40:
        return None
    text = cells.plain(text).replace("δ", " delta ").replace("−", "-").replace(",", ".")
    text = re.sub(r"risk.?rev[a-z]*|r/r", "rr", text).replace("b/f", "bf")
    sizes = re.findall(r"(?:^-)?\d*\.?\d+", text)
    kind, field, says_delta, short = "", "mid", False, False
    for word in re.findall(r"[a-z]+", text):
        stem = re.sub(r"^(delta|d(?!ns))", "", word)
        says_delta, short = says_delta or word.startswith("delta"), short or stem != word
        if found := next((k for k, names in _KINDS.items() if re.fullmatch(names, stem)), ""):
            kind = found
        elif word in _FIELDS:
            field = _FIELDS[word]
        # Other words may only be a currency, a pair, a name for the vol or a kind of strangle.
        elif (
            stem
            and not re.fullmatch(r"vols?|volatility|iv|sigma|market|mkt|broker|smile", word)
            and not (kind and len(word) in (3, 6))
        ):
            return None
    if kind == "atm":
        return Label(kind, 0.0, field, False) if sizes in ([], ["50"], ["0"]) else None
    if len(sizes) != 1 or abs(size := float(sizes[0])) > 100:
        return None
    size = size / 100 if abs(size) >= 1 or "%" in text else size
    # Without a D, "Call 95" names a strike.
    if kind and not short and (abs(size) > 0.5 or not math.isclose(20 * size, round(20 * size))):
        return None
    return Label(kind, size, field, bool(kind) or says_delta)


def by_delta(texts: Sequence[str]) -> bool:
    """Whether a header, or a column, is labelled by delta."""
    found = {text.lower(): own for text in texts if (own := label(text))}
    at_the_money = any(own.kind == "atm" for own in found.values())
    like_days = sum(bool(re.fullmatch(r"-?\d\d ?d", text)) for text in found)
    marked = sum(own.marked for own in found.values())
    return marked > 1 or (at_the_money and like_days > 1) or {"vol25", "vol75"} <= found.keys()
