"""Forwards and discount factors from put-call parity, C − P = D·(F − K)."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..messages import Log

_NEAREST = 60
_BIWEIGHT = 4.685
_MAD_TO_SD = 1.4826
_RATE_ERROR = 0.01
_PLAUSIBLE_RATES = -0.02, 0.6
_USUAL_RATE = 0.15
_WING = 4


def pairs(frame: pd.DataFrame) -> pd.DataFrame:
    """`group`, `strike`, the two prices, `gap` (call less put) and its `width`, for each pair."""
    rows = frame.loc[frame["price"].to_numpy() > 0].drop_duplicates(["group", "strike", "call"])
    group, strike, call, price = (rows[x].to_numpy() for x in ("group", "strike", "call", "price"))
    # In this order a put stands just before its call.
    order = np.lexsort((call, strike, group))
    meet = (np.diff([group[order], strike[order], call[order]]).T == (0, 0, 1)).all(axis=1)
    puts, calls = order[:-1][meet], order[1:][meet]
    width = np.nan_to_num(rows["ask"].to_numpy() - rows["bid"].to_numpy())
    found = {"group": group[calls], "strike": strike[calls], "width": width[calls] + width[puts]}
    prices = {"call_price": price[calls], "put_price": price[puts]}
    return pd.DataFrame(found | prices | {"gap": price[calls] - price[puts]})


def informative(rows: pd.DataFrame, in_coin: bool) -> pd.DataFrame:
    """One expiry's pairs, less those whose mids mean little, as where a bid is only a token."""
    strike, call, put, width = rows[["strike", "call_price", "put_price", "width"]].to_numpy().T
    wide = (width > np.maximum(call, put) / 4) | (width > 10 * np.sort(width)[:3].max())
    return rows.loc[~(wide & (width > 0.005 * (1 if in_coin else strike)))]


def other_underlying(frame: pd.DataFrame, spot: float | None) -> np.ndarray:
    """The rows of a second underlying at another level, where no column tells them apart.

    A call less its put, plus the strike, is near the forward. If these fall into two groups far
    apart, the group nearer `spot` stays, or else the one with more strikes around it.
    """
    found, strike = pairs(frame), np.log(frame["strike"].to_numpy())
    levels = np.sort(np.log((found["strike"] + found["gap"]).to_numpy()))
    levels = levels[np.isfinite(levels)]
    steps = np.diff(levels)[1:-1]  # Each group needs two pairs.
    if steps.max(initial=0) < np.log(3) or not 0.5 < parity_slope(found)[0] < 1.5:
        return np.zeros(len(frame), bool)
    border = levels[np.argmax(steps) + 1 :][:2].mean()
    return (strike > border) != (np.log(spot) > border if spot else np.median(strike) > border)


def parity_slope(pairs: pd.DataFrame) -> tuple[float, float]:
    """How fast a call less its put falls with the strike, and the strike where they are equal."""
    if pairs.empty or (steps := pairs.groupby("group")[["strike", "gap"]].diff().dropna()).empty:
        return np.nan, np.nan
    crossing = pairs["strike"].to_numpy()[np.argmin(abs(pairs["gap"].to_numpy()))]
    return -float(np.median(steps["gap"] / steps["strike"])), crossing


def median_slope(x: Floats, y: Floats) -> Floats:
    """Siegel's repeated median along the last axis: up to half the points may be wrong."""
    size = x.shape[-1]
    others = (np.arange(size)[:, None] + np.arange(1, size)) % size
    slopes = (y[..., others] - y[..., None]) / (x[..., others] - x[..., None])
    return np.median(np.median(slopes, axis=-1), axis=-1)


class Line(NamedTuple):
    """The pairs of one expiry that lie nearest the money."""

    strike: Floats
    gap: Floats
    width: Floats

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "Line":
        strike, gap, width = rows[["strike", "gap", "width"]].to_numpy().T
        near = np.argsort(abs(gap), kind="stable")[:_NEAREST]
        return cls(strike[near], gap[near], width[near])

    def _weights(self, residual: Floats) -> Floats:
        """Tukey's biweight over the squared spread."""
        width = self.width + (np.median(self.width) or 1.0)
        scaled = residual / width
        floor = 1e-12 * self.strike.max() / width.min()
        scale = _BIWEIGHT * _MAD_TO_SD * np.median(abs(scaled)) + floor
        return np.maximum(1 - (scaled / scale) ** 2, 0) ** 2 / width**2

    def discount(self) -> tuple[float, float]:
        """The discount factor and its standard error."""
        if (size := len(self.strike)) < 2:
            return np.nan, np.inf
        slope = float(median_slope(self.strike, self.gap))
        residual = self.gap - slope * self.strike
        residual = residual - np.median(residual)
        weights = leverage = self.width
        for _ in range(5):
            weights = self._weights(residual)
            x = self.strike - np.average(self.strike, weights=weights)
            y = self.gap - np.average(self.gap, weights=weights)
            if not (leverage := weights @ x**2) > 0:
                return np.nan, np.inf
            slope = weights @ (x * y) / leverage
            residual = y - slope * x
        error = np.sqrt(weights @ residual**2 / max(size - 2, 1) / leverage)
        # A bias of the mids within their spreads tilts the line but leaves no residuals, so the
        # error has a floor.
        tilt = np.median(self.width) / 10 / np.ptp(self.strike)
        error = max(error, tilt if size < 5 else min(tilt, 5 * error))
        return -float(slope), float(error)

    def forward(self, discount: float | None) -> float:
        """The forward at a known discount factor, or at None for prices in the underlying."""
        strike, gap, _ = self
        each = strike / (1 - gap) if discount is None else strike + gap / discount
        forward = np.median(each)
        for _ in range(3):
            forward = np.average(each, weights=self._weights(each - forward))
        return float(forward)

    def misses(self, forward: float, discount: float) -> bool:
        """Whether most pairs are further from parity than their spreads explain."""
        residual = self.gap - discount * (forward - self.strike)
        return bool(np.mean(abs(residual) > self.width / 2 + 5e-4 * forward) > 0.5)


def _zero_rates(lines: dict[int, Line], maturity: Floats, known: Floats) -> tuple[Floats, int]:
    """Each expiry's rate, and how many of the lines were too loose to give their own.

    A loose one takes the `known` rate, else that of the expiries around it. NaN if there is none.
    """
    rate, error = np.full_like(maturity, np.nan), np.full_like(maturity, np.inf)
    for group, line in lines.items():
        discount, spread = line.discount()
        own = -np.log(discount) / maturity[group] if discount > 0 else np.nan
        # At a short maturity a small bias in the mids implies a high rate, so allow less there.
        highest = _PLAUSIBLE_RATES[1] if maturity[group] > 0.1 else _USUAL_RATE
        if _PLAUSIBLE_RATES[0] < own < highest:
            rate[group], error[group] = own, spread / discount / maturity[group]
    firm = error < _RATE_ERROR
    guides = firm if firm.any() else (error == error.min()) & (rate < _USUAL_RATE)
    nearby = np.interp(maturity, maturity[guides], rate[guides]) if guides.any() else np.nan
    return np.where(firm, rate, np.where(np.isnan(known), nearby, known)), len(lines) - firm.sum()


def european_forwards(
    groups: dict[int, pd.DataFrame], maturity: Floats, known: Floats, in_coin: bool, log: Log
) -> tuple[Floats, Floats]:
    """The forward and the rate for each of `groups`, whose keys index the other arrays."""
    lines = {index: Line.of(rows) for index, rows in groups.items()}
    if in_coin:
        return np.array([line.forward(None) for line in lines.values()]), known[list(lines)]
    rates, loose = _zero_rates(lines, maturity, known)
    if np.isnan(rates := rates[list(lines)]).any():
        log.warn("Put-call parity gives no plausible interest rate, so it is taken as 0", "rate")
    elif loose:
        log.note(
            f"Parity leaves the rate open by over 1% at {loose} of {len(lines)} expiries, which "
            + ("take that of the others" if np.isnan(known).all() else "take the given rate")
        )
    discounts = np.exp(-np.nan_to_num(rates) * maturity[list(lines)])
    forwards = np.array(list(map(Line.forward, lines.values(), discounts)))
    if missed := sum(map(Line.misses, lines.values(), forwards, discounts)):
        log.warn(
            f"Calls and puts of {missed} expiries miss put-call parity by more than their spreads: "
            "they may be stale or American"
        )
    return forwards, np.nan_to_num(rates)


def forward_between_wings(rows: pd.DataFrame) -> tuple[float, float]:
    """The forward of one expiry whose puts lie below its calls, and a bound on its error.

    By parity, P − DK + DF continues the curve of the calls. So DF is the step between the two in
    a polynomial through the prices nearest the money. NaN if there are too few, too far apart.
    """
    rows = rows.drop_duplicates(["strike", "call"]).sort_values("strike")
    near = pd.concat([rows.loc[rows["call"] == 0][-_WING:], rows.loc[rows["call"] == 1][:_WING]])
    strike, price, call, discount = near[["strike", "price", "call", "discount"]].to_numpy().T
    deviation = 2.5 * price.max(initial=0)
    if len(near) < 2 * _WING or (np.diff(strike) < 0).any() or np.ptp(strike) > 3.5 * deviation:
        return np.nan, np.nan
    design = np.column_stack([np.vander((strike - strike.mean()) / deviation, 5), call - 1])
    target = price - (1 - call) * discount * strike
    solution = np.linalg.lstsq(design, target, rcond=None)[0]
    forward, scatter = solution[-1] / discount[0], abs(design @ solution - target).max()
    if not strike[0] < forward < strike[-1]:
        return np.nan, np.nan
    spread = np.median(np.nan_to_num((near["ask"] - near["bid"]).to_numpy()))
    return forward, max(0.02 * deviation, 2 * spread, 10 * scatter)
