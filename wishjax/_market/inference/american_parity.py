"""Forwards, rates and dividends from American calls and puts.

Put-call parity holds once the early-exercise premiums are taken out, but these depend on the
forwards, the rates, the vols, the spot and the dates of dividends. So all but the dates are fitted
together, by Gauss-Newton steps, under each of many schedules of dividends. The best one is kept.
Arrays have the axes schedule, expiry and strike.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import DAYS_A_YEAR, Floats
from . import batched
from .batched import Dividends
from .parity import Line

_STRIKES = 14
_SCANNED_EXPIRIES = 7
_USUAL_RATE, _RATE_RANGE = 0.03, (-0.01, 0.3)
# The prior deviations of the rate and of its slope in √T
_RATE_DEVIATIONS = 0.05, 0.01
# The log-likelihood by which dated dividends must beat a continuous yield
_HANDICAP = 3.0

# A schedule is the years between dividends and the time of the first. Three have no dates:
_CONTINUOUS, _NO_DIVIDENDS, _FUTURE = (0.0, 0.0), (0.0, 1.0), (0.0, 2.0)
_UNDATED = [_CONTINUOUS, _NO_DIVIDENDS, _FUTURE]
_DATES_TRIED = {0.25: 18, 0.5: 12, 1.0: 16}


class AmericanFit(NamedTuple):
    """Arrays have one entry for each expiry."""

    forward: Floats
    rate: Floats
    rate_error: Floats
    dividends: Dividends
    misfit: float  # the summed distance from parity, in spreads
    european_misfit: float  # the same with no premiums and each expiry's best plausible rate


class _Pairs(NamedTuple):
    """Calls and puts by expiry and strike. Spare cells repeat a strike, with an infinite width."""

    strike: Floats
    call: Floats
    put: Floats
    width: Floats
    above: Floats  # whether the call is the one out of the money
    maturity: Floats
    usual_rate: Floats


class _Unknowns(NamedTuple):
    """The unknowns under each schedule."""

    forward: Floats
    total_vol: Floats
    shared: Floats  # the shift of the rates, its slope in √T, and the log of the spot


class _Solution(NamedTuple):
    state: _Unknowns
    loss: Floats
    misfit: Floats
    covariance: Floats  # of `shared`


def _sample(rows: pd.DataFrame, forward: float) -> np.ndarray:
    """A few pairs spread over the strikes within about two standard deviations of the money."""
    values = rows[["strike", "call_price", "put_price", "width"]].to_numpy().T
    deviation = 1.25 * (values[1] + values[2])[np.argmin(abs(values[0] - forward))] / forward
    distance = abs(np.log(values[0] / forward) / deviation + 0.25)
    near = np.flatnonzero(distance <= max(2.0, np.sort(distance)[: _STRIKES // 2].max()))
    chosen = near[np.unique(np.linspace(0, len(near) - 1, _STRIKES).round().astype(int))]
    sample = np.pad(values[:, chosen], ((0, 0), (0, _STRIKES - len(chosen))), "edge")
    sample[3] += np.median(values[3, chosen]) + 2e-4 * forward
    sample[3, len(chosen) :] = np.inf
    return sample


def _spot_prior(pairs: _Pairs, forward: float, rate: float, stated: float) -> tuple[float, float]:
    """The log of the spot and its deviation, which is 0 if the prices bear the stated spot out.

    The first expiry's calls and puts bound the spot: C − P + DK ≤ S ≤ C + K. Without dividends the
    lower bound is reached, and equals the discounted forward.
    """
    low = slice(min(3, np.isfinite(pairs.width[0]).sum()))
    strike, call, put, width = (x[0, low] for x in pairs[:4])
    T = pairs.maturity[0, 0]
    discount = np.exp(-rate * T)
    least, most = np.median(call - put + strike * discount), np.median(call + strike - width / 4)
    dividend = max(least - forward * discount, 0)
    highest = min(most, least * (1 + 0.05 * T) + 2 * dividend) * 1.001
    if least * (0.999 - 0.03 * T) < stated < highest:
        return np.log(stated), 0.0
    return np.log(np.clip(least + dividend, least, max(least, most))), 0.002 + 0.03 * T


def _rates(pairs: _Pairs, shared: Floats) -> Floats:
    shift = shared[:, 0, None, None] + shared[:, 1, None, None] * (np.sqrt(pairs.maturity) - 0.7)
    return pairs.usual_rate + shift


def _dividends(pairs: _Pairs, schedules: Floats, state: _Unknowns) -> Dividends:
    period, first = schedules.T[:, :, None, None]
    T, interest = pairs.maturity, _rates(pairs, state.shared) * pairs.maturity
    payout = state.shared[:, 2, None, None] - np.log(state.forward) + interest
    for schedule, fixed in ((_NO_DIVIDENDS, 0), (_FUTURE, interest)):
        payout = np.where((schedules == schedule).all(axis=1)[:, None, None], fixed, payout)
    dated = (period > 0) & (first <= T) & (payout > 0)
    lag = (T - first) % np.where(dated, period, 1)
    return Dividends(payout, dated * lag / T, dated * period / T)


def _residuals(pairs: _Pairs, schedules: Floats, state: _Unknowns) -> tuple[Floats, Floats]:
    """The distances from parity in spreads, and the premiums of the options out of the money."""
    interest = _rates(pairs, state.shared) * pairs.maturity
    discount, both = np.exp(-interest), np.array([True, False])[:, None, None, None]
    k, dividends = np.log(pairs.strike / state.forward), _dividends(pairs, schedules, state)
    premiums = batched.premiums(k, state.total_vol, both, interest, dividends)
    call, put = premiums * discount * state.forward
    gap = pairs.call - call - pairs.put + put - discount * (state.forward - pairs.strike)
    return gap / pairs.width, np.where(pairs.above, call, put)


def _with_vols(pairs: _Pairs, state: _Unknowns, premium: Floats | float) -> _Unknowns:
    """The state with the vols of the prices out of the money. A gap takes its expiry's mean."""
    unit = state.forward * np.exp(-_rates(pairs, state.shared) * pairs.maturity)
    price = (np.where(pairs.above, pairs.call, pairs.put) - premium) / unit
    k = np.log(pairs.strike / state.forward)
    total = np.nan_to_num(batched.total_vols(price, k, pairs.above))
    count = np.maximum((total > 0).sum(axis=2, keepdims=True), 1)
    mean = (total.sum(axis=2, keepdims=True) + 1e-3) / count
    return state._replace(total_vol=np.where(total > 0, total, mean))


def _scale(residual: Floats, width: Floats) -> Floats:
    """The scatter of each expiry's residuals, with a floor for the error of the lattice."""
    sizes = np.where(width < np.inf, abs(residual), np.nan)
    return 1.5 * np.nanmedian(sizes, 2, keepdims=True) + 0.03


def _solve(
    pairs: _Pairs, schedules: Floats, start: _Unknowns, prior: tuple[Floats, Floats], steps: int
) -> _Solution:
    """Gauss-Newton steps under Student's t, so that stale quotes count for little.

    `prior` has the means and deviations of the shared unknowns. A deviation of 0 holds one fixed.
    """
    state = _Unknowns(*(np.broadcast_to(x, (len(schedules), *x.shape[1:])) for x in start))
    mean, deviation = prior
    precision, covariance = 1 / np.maximum(deviation, 1e-9) ** 2, np.zeros((len(schedules), 3, 3))
    residual, premium = _residuals(pairs, schedules, state)
    for _ in range(steps):
        size = state.total_vol.mean(axis=2, keepdims=True)
        moved = state._replace(forward=state.forward * np.exp(0.02 * size))
        by_forward = (_residuals(pairs, schedules, moved)[0] - residual) / (0.02 * size)
        by_rate, _, by_spot = slopes = np.zeros((3, *residual.shape))
        for i, bump in ((0, 0.002), (2, 0.001)):
            if deviation[i]:
                moved = state._replace(shared=state.shared + bump * np.eye(3)[i])
                slopes[i] = (_residuals(pairs, schedules, moved)[0] - residual) / bump
        columns = np.array([by_rate, by_rate * (np.sqrt(pairs.maturity) - 0.7), by_spot, residual])
        weight = 1 / (_scale(residual, pairs.width) ** 2 + residual**2 / 3)
        # Each forward affects one expiry only, so it is eliminated before the shared unknowns.
        curvature = (weight * by_forward**2).sum(axis=2, keepdims=True) + 1 / size**2
        mimicked = (weight * by_forward * columns).sum(axis=3, keepdims=True) / curvature
        rest = columns - by_forward * mimicked
        normal = np.einsum("isek,jsek->sij", rest * weight, rest)
        covariance = np.linalg.inv(normal[:, :3, :3] + np.diag(precision))
        gradient = normal[:, :3, 3] + precision * (state.shared - mean)
        move = -np.einsum("sij,sj->si", covariance, gradient)
        move /= np.maximum(abs(move).max(axis=1, keepdims=True) / 0.03, 1)
        shared = state.shared + move
        lowest, highest = _RATE_RANGE - pairs.usual_rate.mean()
        shared[:, 0] = np.clip(shared[:, 0], lowest, highest) * (deviation[0] > 0)
        shift = -mimicked[3] - np.einsum("si,isek->sek", shared - state.shared, mimicked[:3])
        forward = state.forward * np.exp(np.clip(shift, -size / 2, size / 2))
        state = _Unknowns(forward, state.total_vol, shared)
        # The vols need premiums at the new forwards, and the residuals need the new vols.
        _, premium = _residuals(pairs, schedules, _with_vols(pairs, state, premium))
        state = _with_vols(pairs, state, premium)
        residual, premium = _residuals(pairs, schedules, state)
    scale = _scale(residual, pairs.width).min(axis=0)
    loss = 2 * np.log1p((residual / scale) ** 2 / 3).sum(axis=(1, 2))
    loss += (precision * (state.shared - mean) ** 2).sum(axis=1) / 2
    loss += _HANDICAP * (schedules[:, 0] > 0)
    misfit = np.minimum(abs(residual), 3).sum(axis=(1, 2))
    return _Solution(state, np.nan_to_num(loss, nan=np.inf), misfit, covariance)


def _pick(solution: _Solution) -> tuple[int, _Unknowns]:
    best = int(np.argmin(solution.loss))
    return best, _Unknowns(*(x[best : best + 1] for x in solution.state))


def _likely_schedules(pairs: _Pairs, start: _Unknowns, prior: tuple[Floats, Floats]) -> Floats:
    """Scan the schedules on a few expiries. Returns the best dated one and those close to it."""
    T = pairs.maturity[:, 0]
    few = np.unique(np.linspace(0, len(T) - 1, _SCANNED_EXPIRIES).round().astype(int))
    eves = T - 0.5 / DAYS_A_YEAR  # Whether a dividend falls before or after an expiry matters most.
    tried = [(p, p * (i + 0.5) / n) for p, n in _DATES_TRIED.items() for i in range(n)]
    tried = np.array([x for x in tried if x[1] < T[-1]] + [(0.25, t % 0.25) for t in eves[few]])
    start = _Unknowns(start.forward[:, few], start.total_vol[:, few], start.shared)
    loss = _solve(_Pairs(*(x[few] for x in pairs)), tried, start, prior, steps=2).loss
    best, second = tried[np.argsort(loss)[[0, min(1, len(loss) - 1)]]]
    period, first = best
    nearest = (eves % period)[np.argsort(abs(eves % period - first))[:2]]
    around = first + period / _DATES_TRIED[period] * np.array([0, -0.35, 0.35])
    firsts = np.r_[around % period, nearest]
    return np.array([*_UNDATED, second, *((period, x) for x in firsts)])


def fit(
    groups: list[pd.DataFrame], maturity: Floats, rate: Floats, fixed: bool, spot: float
) -> AmericanFit:
    """Fit the pairs of each expiry, in order of maturity.

    `rate` is held if `fixed`. Otherwise it is a first guess, and may be NaN, as may `spot`.
    """
    usual = np.where(np.isnan(rate), _USUAL_RATE, rate)
    lines = [Line.of(rows) for rows in groups]
    forward = np.array(list(map(Line.forward, lines, np.exp(-usual * maturity))))
    forward = np.where(forward > 0, forward, [np.median(line.strike) for line in lines])
    samples = np.array(list(map(_sample, groups, forward)))
    strike, call, put, width = samples.swapaxes(0, 1)
    above = strike >= forward[:, None]
    pairs = _Pairs(strike, call, put, width, above, maturity[:, None], usual[:, None])
    rate_deviations = np.multiply(_RATE_DEVIATIONS, not fixed)

    # A first fit, with no dated dividends, gives the rate by which the spot is judged.
    shared = np.array([0, 0, _spot_prior(pairs, forward[0], usual[0], spot)[0]])
    start = _with_vols(pairs, _Unknowns(forward[None, :, None], strike[None], shared[None]), 0.0)
    simple = np.array([_CONTINUOUS, _NO_DIVIDENDS])
    _, start = _pick(_solve(pairs, simple, start, (shared, np.r_[rate_deviations, 0]), steps=4))
    log_spot, deviation = _spot_prior(pairs, forward[0], _rates(pairs, start.shared).flat[0], spot)
    prior = np.array([0, 0, log_spot]), np.r_[rate_deviations, deviation]
    start = start._replace(shared=np.c_[start.shared[:, :2], log_spot])
    schedules = _likely_schedules(pairs, start, prior)
    solution = _solve(pairs, schedules, start, prior, steps=3)
    best, state = _pick(solution)

    loadings = np.array([np.ones_like(maturity), np.sqrt(maturity) - 0.7])
    variance = np.einsum("ie,ij,je->e", loadings, solution.covariance[best, :2, :2], loadings)
    dividends = _dividends(pairs, schedules[best : best + 1], state)
    return AmericanFit(
        forward=state.forward.ravel(),
        rate=_rates(pairs, state.shared).ravel(),
        rate_error=np.sqrt(variance),
        dividends=Dividends(*(x.ravel() for x in dividends)),
        misfit=float(solution.misfit[best]),
        european_misfit=sum(map(_european_misfit, samples, maturity)),
    )


def _european_misfit(sample: np.ndarray, maturity: float) -> float:
    strike, call, put, width = sample[:, np.isfinite(sample[3])]
    line = Line(strike, call - put, width)
    discount = np.fmin(line.discount()[0], np.exp(-_RATE_RANGE[0] * maturity))
    residual = line.gap - discount * (line.forward(discount) - strike)
    return float(np.fmin(abs(residual) / width, 3).sum())
