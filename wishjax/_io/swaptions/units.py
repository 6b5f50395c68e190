"""Whether a swaption file's vols, offsets and strikes are in basis points, percent or decimals."""

import re

import numpy as np

from ..._market.arrays import Floats
from ..._market.messages import Log, ask
from ..._market.swaption_quotes import HIGHEST_USUAL_VOL
from .layouts import BLACK, spaced

UNITS = {"bp": 1e-4, "percent": 1e-2, "decimal": 1.0}
_ASK = "vol_unit='bp', 'percent' or 'decimal' (--vol-unit)"
_WORDS = {
    "bp": r"\b(bps?|bpvol\w*|basis points?)\b",
    "percent": r"\b(pct|percent\w*)\b",
    "decimal": r"\bdecimals?\b",
}
_NORMAL = re.compile(r"\b((?<!log )normal|bachelier|nvol\w*|bpvol\w*)\b")
_USUAL_VOLS = 0.0012, HIGHEST_USUAL_VOL  # The range of a cube's median normal vol
_USUAL_AS_BLACK = 0.0160  # A Black vol times the forward is rarely above this.


def stated(text: str) -> str | None:
    """The one unit that a header or a title names."""
    found = {unit for unit, pattern in _WORDS.items() if re.search(pattern, spaced(text))}
    found |= {"percent"} if "%" in text else set()
    return found.pop() if len(found) == 1 else None


def vol_scale(
    vols: Floats, unit: str | None, header: str, title: str, forward: float, log: Log
) -> float:
    """What turns the vols into decimals. `unit` is what the user or the cells themselves say."""
    said = spaced(header) if _NORMAL.search(spaced(header)) else spaced(f"{header} {title}")
    if BLACK.search(said) and not _NORMAL.search(said):
        raise ValueError("its vols are Black (lognormal) vols, and only normal vols are read")
    usual, (low, high) = float(np.median(vols)), _USUAL_VOLS
    if unit is None and (unit := stated(header) or stated(title)):
        log.note(f"The file gives its vols in {unit}", "vol_unit")
    if unit is not None:
        if not low / 4 <= usual * UNITS[unit] <= high:
            raise ValueError(
                f"its median vol would be {1e4 * usual * UNITS[unit]:.4g} bp, which is no normal "
                f"vol. Black vols are not read; for another unit pass {_ASK}"
            )
        return UNITS[unit]
    unit = next((name for name, scale in UNITS.items() if low <= usual * scale <= high), None)
    # 25 may be a normal vol in bp or a Black vol in percent, and 0.25 likewise a hundredth of each.
    could_be_black = unit != "decimal" and 100 * usual * UNITS[unit or "bp"] * forward
    if unit is None or (0 < could_be_black <= _USUAL_AS_BLACK and not _NORMAL.search(said)):
        raise ValueError(
            f"vols of about {usual:.4g} could be Black vols, which are not read. If they are "
            f"normal vols a year, pass {_ASK}"
        )
    log.note(f"Vols of about {usual:.4g} are normal vols in {unit}", "vol_unit")
    return UNITS[unit]


def offset_scale(offsets: Floats, header: str, log: Log) -> float:
    """What turns offsets into decimals. The widest is usually between 10 and 500 bp."""
    widest = float(abs(offsets).max())
    if (unit := stated(header)) is None and widest > 0:
        unit = next((name for name, x in UNITS.items() if 0.001 <= widest * x <= 0.08), None)
        if unit is None:
            raise ValueError(
                f"offsets of up to {widest:g} have no clear unit; add bp or % to their header"
            )
        log.note(f"Offsets of up to {widest:g} are in {unit}")
    return UNITS[unit or "decimal"]


def strike_scale(
    strikes: Floats, forwards: Floats, header: str, unit: str | None, log: Log
) -> float:
    """What turns strikes into decimals: the unit that puts them round their forwards."""
    if abs(np.median(strikes)) <= 0.1 * np.ptp(strikes) and strikes.min() < 0:
        if abs(np.median(forwards)) > 0.005:
            raise ValueError(
                f"the strikes lie round zero and not round their forwards. If they are offsets, "
                f"pass {ask('columns')} with {header}=offset"
            )
        log.warn(f"Read {header} as strikes, though they lie round zero as offsets do", "columns")
    if (unit := unit or stated(header)) is None:
        size = np.mean(abs(forwards)) + 0.002
        sizes = {name: np.mean(abs(strikes)) * scale + 1e-12 for name, scale in UNITS.items()}
        unit = min(sizes, key=lambda name: abs(np.log(sizes[name] / size)))
        log.note(f"Strikes are in {unit}")
    return UNITS[unit]
