"""What the label of an interest rate says: its tenor, and the kind of rate."""

import re
from collections.abc import Sequence

from ..._market.messages import Log, listing
from ..roles.headers import words
from ..tables import cells

_KINDS = {
    "zero": r"zeros?|zc(\d+yr)?|spot|sr \d\w+|sveny\d*|zero(rates?|curve|coupon)",
    "par": r"par|py \d\w+|swaps?|cmt|constant maturity|d?gs\d+\w*|svenpy\d*|par(yield|rate)s?"
    r"|coupon equiv\w*",
    "forward": r"forwards?|fwd|if \d\w+",
    "other": r"\w*vol\w*|iv|atm|call|put|rr|bf|delta|change|chg|spread|bank discount|coupon rate",
}
_UNIT = r"d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?"
# In DGS3MO a tenor follows a code, but T10Y2Y is a spread, and BAG2D and ZC025YR are mere codes.
_TENOR = re.compile(
    rf"(?<![a-z\d])(?:\d+y\d+m|\d+(?:\.\d+)?[\s_.-]*(?:{_UNIT}))(?![a-z\d])"
    r"|(?<=[a-z])(?<!\d[a-z])[1-9]\d?\.?(?:mo?|yr?)(?![a-z\d])"
)


def tenor(label: str) -> str | None:
    """The one tenor in a label such as 3 Mo, DGS10, month3 or "Spot rate, 10-year"; or a number."""
    text = re.sub(r"\s*[(\[].*", "", cells.plain(label[:200]))
    if cells.is_number(text):
        return text if "%" not in text and 0 < cells.number(text) < 20_000 else None
    if cells.tenor(text):
        return text
    if coded := re.fullmatch(r"(d?gs|sveny|svenpy|us|y|years?|m|months?)_?(\d+)", text):
        return coded[2] + ("m" if coded[1][0] == "m" else "y")
    if coded := re.fullmatch(r"zc(\d{3,4})yr", text):  # The Bank of Canada's hundredths
        return f"{int(coded[1]) / 100}y"
    found = _TENOR.findall(text)
    return re.sub(r"\.(?=[a-z])", "", found[0]) if len(found) == 1 else None


def kinds(*texts: str) -> set[str]:
    """The kinds of rate that the texts name: "zero", "par", "forward" or "other"."""
    text = " ".join(words(" ".join(texts)))
    return {kind for kind, names in _KINDS.items() if re.search(rf"\b({names})\b", text)}


def one_curve(labels: Sequence[str], kind: str | None, log: Log) -> set[str]:
    """The labels of `kind`, else those of zero rates, else all that may be of yields."""
    said = {label: kinds(label) for label in labels}
    kept = {label for label, own in said.items() if "other" not in own}
    if any(said[label] - {"forward"} or not said[label] for label in kept):
        kept = {label for label in kept if "forward" not in said[label]}
    if {"zero", "par"} <= {name for label in kept for name in said[label]}:
        unwanted = "zero" if kind == "par" else "par"
        kept = {label for label in kept if said[label] != {unwanted}}
    if others := [label for label in said if label not in kept]:
        log.note(f"Left out {listing(others)}, of another kind", "kind")
    return kept
