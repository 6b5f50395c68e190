"""Reading swaption quotes."""

import os
import re
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..._market.arrays import YEARS_IN, Floats, Texts
from ..._market.curves import YieldCurve
from ..._market.keywords import Keywords
from ..._market.messages import Log, listing
from ..._market.quotes import FLOAT
from ..._market.swaps import checked_swap
from ..._market.swaption_quotes import SwaptionQuotes
from ..roles.headers import words
from ..sources import naming, source_name
from ..tables import cells
from ..tables.loading import load
from ..tables.spelling import Spelling
from ..yields.curve_reader import read_curve
from . import layouts, units
from .layouts import Cells, Column

_LONGEST = 100  # Years
_ODD_FACTOR = 8  # A vol this many times above or below the median has lost its decimal point.
_BP = re.compile(r"\s*bps?$", re.IGNORECASE)
_ATM = re.compile(r"^atmf?\s*", re.IGNORECASE)


def read_swaptions(
    source: str | os.PathLike[str] | pd.DataFrame,
    curve: YieldCurve | float | str | os.PathLike[str] | None = None,
    *,
    frequency: int = 1,
    vol_unit: Literal["bp", "percent", "decimal"] | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> SwaptionQuotes:
    """Read normal vols of swaptions from a text, Excel, Parquet or JSON file, or a DataFrame.

    The table has an expiry, a tenor, a vol and perhaps an offset or a strike on each row, or is a
    matrix of vols at the money, with expiries down and tenors across. Times are years, or labels
    such as 1Mo and 10Y. The result lists what was inferred in `notes`, and doubts in `warnings`.

    Args:
        source: A path, an open file or a DataFrame.
        curve: The same day's `YieldCurve`, a file for `read_curve`, or one continuously compounded
            rate. It must be given.
        frequency: The fixed leg's coupons a year.
        vol_unit: The unit of the vols. By default what the file says, or else their size.
        columns: Headers paired with the roles `expiry`, `tenor`, `offset`, `strike`, `vol` and
            `ignore`.
        sheet: The sheet of a workbook.
        decimal: The decimal mark.
        encoding: The text encoding.

    Raises:
        ValueError: If the file is missing, unreadable or ambiguous, if it holds Black vols, or if
            the curve is missing or too short for the swaps.
    """
    if vol_unit not in (None, *units.UNITS):
        raise ValueError(f"vol_unit must be 'bp', 'percent' or 'decimal', got {vol_unit!r}")
    keywords, log = (
        Keywords(columns=columns, sheet=sheet, decimal=decimal, encoding=encoding),
        Log(),
    )
    curve = _curve(curve, log)
    with naming(source):
        sheets = load(source, keywords, log)
        found, own = layouts.find(sheets, columns, log)
        spelling = Spelling(own, keywords, log)
        found = _with_vols(found, log)
        expiry, tenor = (_years(found, role, spelling) for role in ("expiry", "tenor"))
        forward = checked_swap(FLOAT, curve, expiry, tenor, frequency).rate
        vol, marked = _numbers(found, "vol", spelling)
        unit = "decimal" if marked else vol_unit
        header, level = found.columns["vol"].header, float(np.median(forward))
        vol = vol * units.vol_scale(vol, unit, header, found.title, level, log)
        offset = _offsets(found, forward, spelling, log)
        kept = _usable(np.column_stack([expiry, tenor, offset]), vol, found.lines, log)
        if (end := (expiry + tenor).max()) > getattr(curve, "maturity", [end])[-1] + 0.1:
            log.note(f"The curve's last zero rate is held up to {end:.3g} years")
        return SwaptionQuotes(
            expiry[kept],
            tenor[kept],
            vol[kept],
            curve,  # pyright: ignore[reportArgumentType]
            offset[kept],
            frequency=frequency,
            name=source_name(source),
            notes=log.notes,
            warnings=log.warnings,
        )


def _curve(curve: Any, log: Log) -> Any:
    if curve is None:
        raise ValueError("swaptions need the same day's yield curve: pass curve= (--rate FILE)")
    if isinstance(curve, str) and cells.is_number(curve):
        return cells.number(curve)
    if isinstance(curve, str | os.PathLike | pd.DataFrame):
        curve = read_curve(curve)
    if isinstance(curve, YieldCurve):
        log.note(f"The curve is {curve!r}")
        for note in curve.notes:
            log.note(f"{curve.name}: {note.split(' (override')[0].rstrip('.')}")
    return curve


def _with_vols(found: Cells, log: Log) -> Cells:
    """Without the cells that hold no vol."""
    filled = ~cells.each(cells.is_blank, found.columns["vol"].texts, bool)
    if not filled.any():
        raise ValueError("it holds no vols")
    if not filled.all():
        lines = listing(np.unique(found.lines[~filled]))
        log.note(f"Left out {(~filled).sum()} entries with no vol, on line {lines}")
    columns = {role: Column(x.header, x.texts[filled]) for role, x in found.columns.items()}
    return Cells(columns, found.lines[filled], found.title)


def _required(found: Cells, role: str, ok: np.ndarray, wanted: str) -> None:
    for i in np.flatnonzero(~ok)[:1]:
        text = found.columns[role].texts[i]
        raise ValueError(f"line {found.lines[i]}: the {role} must be {wanted}, got {text!r:.40}")


def _years(found: Cells, role: str, spelling: Spelling) -> Floats:
    """Labels such as 6M, or numbers in the unit that the header names, by default years."""
    header, texts = found.columns[role]
    unit = next(filter(None, map(cells.time_unit, words(header))), "years")
    labelled = cells.each(lambda text: cells.tenor(text) or np.nan, texts, float)
    years, bare = labelled.copy(), np.isnan(labelled)
    years[bare] = YEARS_IN[unit] * spelling.numbers(texts[bare], found.lines[bare])
    wanted = f"a label such as 6M, or up to {_LONGEST} years"
    _required(found, role, (years > 0) & (years <= _LONGEST), wanted)
    return years


def _numbers(found: Cells, role: str, spelling: Spelling) -> tuple[Floats, bool]:
    """A column's values, and whether they are decimals because each cell names its own unit."""
    texts: Texts = found.columns[role].texts
    if role != "vol":
        texts = cells.each(lambda text: _ATM.sub("", text) or "0" * bool(text), texts, object)
    in_bp = cells.each(lambda text: bool(_BP.search(text)), texts, bool)
    values = spelling.numbers(
        cells.each(lambda text: _BP.sub("", text), texts, object), found.lines
    )
    _required(found, role, np.isfinite(values), "a number")
    marked = in_bp | cells.each(lambda text: "%" in text, texts, bool)
    if marked.any():
        _required(found, role, marked | (values == 0), "marked with % or bp, as the others are")
    return np.where(in_bp, 1e-4 * values, values), bool(marked.any())


def _offsets(found: Cells, forward: Floats, spelling: Spelling, log: Log) -> Floats:
    role = next((role for role in ("offset", "strike") if role in found.columns), None)
    if role is None:
        log.note("There are no strikes, so the quotes are at the money")
        return np.zeros_like(forward)
    header, texts = found.columns[role]
    values, marked = _numbers(found, role, spelling)
    relative = cells.each(lambda text: bool(_ATM.match(text)), texts, bool)
    if role == "offset" or (relative & (values != 0)).any() or relative.all():
        return values * (1 if marked else units.offset_scale(values, header, log))
    strikes, forwards = values[~relative], forward[~relative]
    scale = units.strike_scale(strikes, forwards, header, "decimal" if marked else None, log)
    return np.where(relative, 0, scale * values - forward)


def _usable(terms: Floats, vol: Floats, lines: np.ndarray, log: Log) -> np.ndarray:
    """The indices of the quotes to keep: not those that are absurd, nor exact repeats."""
    ratio = vol / np.median(vol)
    if (odd := (ratio > _ODD_FACTOR) | (ratio < 1 / _ODD_FACTOR)).any():
        log.warn(
            f"Left out {odd.sum()} vols that are over {_ODD_FACTOR} times, or under 1/"
            f"{_ODD_FACTOR} of, the median, on line {listing(np.unique(lines[odd]))}"
        )
    table = pd.DataFrame(np.column_stack([terms, vol]).round(10))[~odd]
    if (repeats := table.duplicated()).any():
        log.note(f"Left out {repeats.sum()} repeated quotes")
    table = table.loc[~repeats]
    kept, clash = table.index.to_numpy(), table.duplicated([0, 1, 2], keep=False).to_numpy()
    if clash.any():
        text = f"line {listing(np.unique(lines[kept[clash]]))} give one swaption several vols"
        if clash.mean() > 0.2:
            raise ValueError(
                f"{text}. Keep one day and one currency, and name any column of strikes"
            )
        log.warn(f"All are fitted, though {text}")
    return kept
