"""Spots and forwards that a table gives only indirectly: by forward points, moneyness or deltas."""

import numpy as np
import pandas as pd

from ..._market.arrays import Floats
from ..._market.conventions import deltas
from ..._market.keywords import Keywords
from ..._market.messages import Log, ask
from ..roles import headers
from ..roles.table import TextTable


def add_implied(frame: pd.DataFrame, table: TextTable, keywords: Keywords, log: Log) -> None:
    """Fill in the forwards or the spot of `frame`, the records of `table`, if it has none."""
    if np.isfinite(frame["forward"].to_numpy()).any():
        return
    if "forward_points" in table:
        frame["forward"] = _from_points(frame, table, keywords, log)
    elif (
        "und" in table.header("spot").lower()
        and not table.is_certain("spot")
        and _are_futures(frame)
    ):
        log.warn(f"{table.header('spot')} moves with the expiry, so it is the forward", "columns")
        frame["forward"], frame["spot"] = frame["spot"], np.nan
    elif "strike" in table and keywords.spot is None and np.isnan(frame["spot"].to_numpy()).all():
        role = next((role for role in ("moneyness", "log_moneyness") if role in table), None)
        if role and not _has_priced_pairs(frame):
            _from_moneyness(frame, table, role, log)
        elif "greek_delta" in table:
            _from_deltas(frame, table, log)


def _are_futures(frame: pd.DataFrame) -> bool:
    """Whether one day's spots are one for each expiry, and rise or fall steadily with it."""
    if frame["date"].dt.normalize().nunique() > 1 or _has_priced_pairs(frame):
        return False
    spots = frame.groupby(frame["maturity"].round(3))["spot"]
    low, high = np.log(np.asarray(spots.min())), np.log(np.asarray(spots.max()))
    steps = np.diff(low)
    steady = len(steps) > 1 and abs(np.sign(steps).sum()) == len(steps)
    return bool(steady and np.ptp(low) > max(0.005, 5 * (high - low).max()))


def _has_priced_pairs(frame: pd.DataFrame) -> bool:
    priced = np.isfinite(frame[["bid", "price"]].to_numpy()).any()
    return bool(priced) and {0, 1} <= set(frame["call"])


def _from_points(frame: pd.DataFrame, table: TextTable, keywords: Keywords, log: Log) -> Floats:
    spot = np.full(len(frame), keywords.spot) if keywords.spot else frame["spot"].to_numpy()
    if np.isnan(spot).all():
        log.warn(f"{table.header('forward_points')} is not used without {ask('spot')}")
        return spot
    points = table.numbers("forward_points")
    pip = 0.01 if np.nanmedian(spot) > 50 else 0.0001
    carry = abs(points / spot / frame["maturity"].to_numpy())
    # Points are pips, unless as differences of price they imply interest rates under 15% apart.
    if (carry[np.isfinite(carry)] < 0.15).all():
        pip = 1
    log.note(f"Forwards are the spot plus {pip:g} times {table.header('forward_points')}")
    return np.where(np.isinf(points), np.nan, spot + pip * points)


def _by_expiry(frame: pd.DataFrame, level: Floats, tolerance: float) -> Floats | None:
    """Each expiry's level, if its rows agree on one that lies among the strikes."""
    keys = [frame["date"].dt.normalize(), frame["maturity"].round(3)]
    level = np.where(np.isfinite(level) & (level > 0), level, np.nan)
    groups = pd.Series(level, frame.index).groupby(keys, dropna=False)
    centre = np.asarray(groups.transform("median"))
    checked = (np.asarray(groups.transform("count")) > 2) & np.isfinite(level)
    if not checked.any() or np.quantile(abs(level / centre - 1)[checked], 0.75) > tolerance:
        return None
    return centre if 1 / 3 < np.nanmedian(centre / frame["strike"].to_numpy()) < 3 else None


def _from_moneyness(frame: pd.DataFrame, table: TextTable, role: str, log: Log) -> None:
    """Moneyness may be K/F, F/K or a logarithm. Only the right one gives each expiry one level."""
    given, strike = table.numbers(role), frame["strike"].to_numpy()
    for ratio in (given, given / 100, np.exp(given)):
        for level in (strike / ratio, strike * ratio):
            if (centre := _by_expiry(frame, level, 0.002)) is None:
                continue
            by_day = pd.Series(centre, frame.index).groupby(frame["date"], dropna=False)
            varies = np.nanmax(np.asarray(by_day.max()) / np.asarray(by_day.min())) > 1.002
            says_forward = headers.moneyness_base(table.header(role)) == "forward"
            base = "forward" if varies or says_forward else "spot"
            frame[base] = centre
            log.note(f"The strikes and {table.header(role)} give the {base}", "spot")
            return


def _from_deltas(frame: pd.DataFrame, table: TextTable, log: Log) -> None:
    delta = table.numbers("greek_delta")
    delta = delta / 100 if (abs(delta) > 1.5).mean() > 0.5 else delta
    delta = np.where((abs(delta) > 0.15) & (abs(delta) < 0.85), delta, np.nan)
    total = frame["implied_vol"].to_numpy() * np.sqrt(frame["maturity"].to_numpy())
    k = deltas.log_moneyness(delta, total, adjusted=False, neutral=False)
    if (centre := _by_expiry(frame, frame["strike"].to_numpy() * np.exp(-k), 0.03)) is not None:
        frame["forward"] = centre
        log.warn("The forwards are estimated from the strikes, deltas and vols", "spot")
