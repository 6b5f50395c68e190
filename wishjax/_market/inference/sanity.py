"""Checks that a reading of a file makes sense as a market."""

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..conventions import tickers
from ..messages import Log, ask
from ..quotes import Dropped
from ..records import Records
from .parity import parity_slope

_HIGH_RATE = 0.2


class ImplausibleReadingError(ValueError):
    """The prices make no sense as they were read. Another reading of the file may."""


def check_one_underlying(frame: pd.DataFrame) -> None:
    for role in ("spot", "forward"):
        known = frame[role].to_numpy() > 0
        values = frame[role].to_numpy()[known]
        if not values.size or values.max() <= 1.25 * values.min():
            continue
        levels = pd.Series(values).groupby(frame["group"].to_numpy()[known])
        low, high = np.asarray(levels.min()), np.asarray(levels.max())
        if (apart := high > 1.25 * low).any():
            raise ValueError(
                f"one expiry has the {role}s {low[apart][0]:g} and {high[apart][0]:g}, as if of "
                "several underlyings or days; give the column that tells them apart the role "
                f"underlying or date, or the wrong {role}s the role ignore, with {ask('columns')}"
            )


def are_swapped(pairs: pd.DataFrame) -> bool:
    """Whether the calls rise with the strike against the puts, as only puts can."""
    steps = pairs.groupby("group")["gap"].diff().dropna()
    return len(steps) > 2 and bool((steps > 0).mean() > 0.8)


def check_pairs(pairs: pd.DataFrame, coin: bool) -> None:
    if are_swapped(pairs):
        raise ImplausibleReadingError(
            f"its calls rise with the strike and its puts fall, so they are swapped; "
            f"see {ask('columns')}"
        )
    slope = parity_slope(pairs)[0]
    if not coin and len(pairs) > 8 and np.isfinite(slope) and not 0.15 < slope < 3:
        raise ImplausibleReadingError(
            f"a call less its put falls by {slope:.3g} for each unit of strike, not by about 1, so "
            f"prices and strikes have different units; see {ask('strike_scale')}"
        )


def far_from_spot(frame: pd.DataFrame, records: Records) -> np.ndarray:
    """Where no usual rate or dividend could take the spot to the forward."""
    vols = frame["implied_vol"].dropna().to_numpy()
    # Futures on volatility, gas and the like are not tied to the spot.
    if records.ticker in tickers.VOLATILITY_INDICES or (len(vols) and np.median(vols) > 0.6):
        return np.zeros(len(frame), bool)
    forward, spot, maturity = frame[["forward", "spot", "maturity"]].to_numpy().T
    return abs(np.log(forward / spot)) > 0.05 + 0.25 * maturity


def check_levels(frame: pd.DataFrame, records: Records, log: Log) -> None:
    strike, forward, spot = frame[["strike", "forward", "spot"]].to_numpy().T
    if (strike / forward).min() > 3 or (strike / forward).max() < 1 / 3:
        raise ValueError(
            f"its strikes, near {np.median(strike):.6g}, are far from its forwards, near "
            f"{np.median(forward):.6g}; check {ask('spot')} and {ask('strike_scale')}, or "
            f"give the strikes the role moneyness with {ask('columns')}"
        )
    if (far := far_from_spot(frame, records)).any():
        log.warn(f"The forward {forward[far][0]:.6g} is far from the spot, {spot[far][0]:.6g}")
    if not records.coin:
        check_rates(frame["maturity"].to_numpy(), frame["discount"].to_numpy(), log)


def check_rates(maturity: Floats, discount: Floats, log: Log) -> None:
    rate = -np.log(discount) / np.where(maturity > 0, maturity, np.inf)
    if (odd := (abs(rate) > _HIGH_RATE) & (abs(rate) * maturity > 0.01)).any():
        log.warn(f"The interest rate at {maturity[odd][0]:.3g} years is {rate[odd][0]:.0%}")


def check_listed_vols(frame: pd.DataFrame, log: Log) -> None:
    """Vols implied from prices should be near the file's own, be those decimals or percent."""
    ratios = (frame["implied_vol"] / frame["listed_vol"]).to_numpy()
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    if ratios.size > len(frame) / 2:
        ratio = float(np.median(ratios))
        if not 0.8 < (ratio := ratio * 100 if ratio < 0.1 else ratio) < 1.25:
            log.warn(
                f"The prices give vols {ratio:.2g} times the file's own; check {ask('quote_date')} "
                f"and {ask('maturity_unit')}, or choose with {ask('values')}"
            )


def check_losses(dropped: Dropped, kept: int, log: Log) -> None:
    """Refuse if most quotes were crossed or allowed arbitrage, and warn if many did."""
    crossed, arbitrage = dropped.get("crossed", 0), dropped.get("arbitrage", 0)
    # Every quote with a bid and an ask was tested for crossing, even if it was dropped later.
    valid = kept + sum(n for x, n in dropped.items() if x not in ("zero bid", "no ask", "no quote"))
    if crossed > valid / 2:
        raise ImplausibleReadingError(
            f"{crossed} of {valid} bids are above their asks; see {ask('columns')}"
        )
    if arbitrage > max(2 * kept, 5) / 1.5:
        raise ImplausibleReadingError(
            f"{arbitrage} quotes allow arbitrage and only {kept} do not, so the file is probably "
            f"misread; check its forwards, {ask('quote_date')}, {ask('price_unit')} and "
            f"{ask('values')}"
        )
    if arbitrage > kept / 4:
        log.warn(f"{arbitrage} quotes allowed arbitrage, so the other {kept} are doubtful")
    if crossed > valid / 4:
        log.warn(f"{crossed} quotes were crossed, so the other {kept} are doubtful")
    filtered = dropped.get("far from the money", 0) + dropped.get("wide spread", 0)
    if filtered > 10 * kept:
        log.warn(f"The filters leave {kept} of {kept + filtered} quotes; check the forwards")
    if (count := dropped.get("no forward", 0)) > kept:
        log.warn(f"{count} quotes have no forward; {ask('spot')} and {ask('rate')} would give one")
