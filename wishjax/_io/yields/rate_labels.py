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
    "discount": r"discount factors?|df",
    "other": r"\w*vol\w*|iv|atm|call|put|rr|bf|delta|change|chg|spread|bank discount|coupon rate",
}
# In DGS3MO a tenor follows a code, but T10Y2Y is a spread, and BAG2D and ZC025YR are mere codes.
_AFTER_A_CODE = re.compile(r"(?<=[a-z])(?<!\d[a-z])([1-9]\d?)\.?(mo?|yr?)(?![a-z\d])")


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
    found = {*cells.tenors_in(text), *map("".join, _AFTER_A_CODE.findall(text))}
    return found.pop() if len(found) == 1 else None


def kinds(*texts: str) -> set[str]:
    """The kinds of rate that the texts name: "zero", "par", "forward", "discount" or "other"."""
    text = " ".join(words(" ".join(texts)))
    text = re.sub(r"(zero coupon|zero|spot) (?=forward|discount)", "", text)
    return {kind for kind, names in _KINDS.items() if re.search(rf"\b({names})\b", text)}


def one_curve(labels: Sequence[str], kind: str | None, log: Log) -> set[str]:
    """The labels that name the best kind of rate among them, with those that name none."""
    said = {label: kinds(label) for label in labels}
    kept = {label for label, own in said.items() if "other" not in own}
    for worst in ("forward", "discount"):
        kept = {label for label in kept if worst not in said[label]} or kept
    if {"zero", "par"} <= {name for label in kept for name in said[label]}:
        kept = {label for label in kept if said[label] != {"zero" if kind == "par" else "par"}}
    if others := [label for label in said if label not in kept]:
        log.note(f"Left out {listing(others)}, of another kind", "kind")
    return kept
