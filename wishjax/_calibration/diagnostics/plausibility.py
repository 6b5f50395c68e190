"""Checks of what a fitted model says where there are no quotes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._market.quotes import Quotes
from ..._models import meanings
from ..._models.jumps import Jumps
from ..family import Family, limits
from ..targets.base import MainTarget
from . import log_strip

_VOL_FACTOR = 2.0  # How far a vol today or in the long run may be from that of the nearest quotes
_SHORT_FACTOR = 1.5  # The same for the VIX, where the quotes show no term structure
_FASTEST = 100.0  # Mean reversion, a year
_LARGEST_STEP = 0.25  # Of forward vols at the last expiry, as a share


def _near(covariance: np.ndarray | None, variances: np.ndarray) -> bool:
    if covariance is None:
        return False
    ratio = meanings.root(np.diag(covariance) / variances)
    return bool(((ratio > 1 / _VOL_FACTOR) & (ratio < _VOL_FACTOR)).all())


def _long_run_is_near(model: Any, target: MainTarget) -> bool:
    return _near(meanings.long_run_covariance(model.components()), target.end_levels[1])


def is_plausible(model: Any, target: MainTarget) -> bool:
    """Whether a model fitted with no prior reverts at a usual speed, from and to a usual vol."""
    components = model.components()
    speeds = np.concatenate([meanings.speeds(part.process) for part, _ in components])
    today = _near(meanings.term_covariance(components, 0), target.end_levels[0])
    usual = speeds.min() >= limits.SLOWEST and speeds.max() <= _FASTEST
    return bool(usual and today and _long_run_is_near(model, target))


def doubts(model: Any, target: MainTarget, models: Family) -> list[str]:
    found = [_of_the_long_run(model, target, models)]
    bounded = models.bounded_values(model)
    if outside := limits.broken(models.limits or {}, bounded):
        found.append(f"the fit could not keep {', '.join(outside)} within the given bounds.")
    if models.is_automatic and limits.CLOCK in bounded:
        found.append(_of_the_clocks_end(_overall_rates(model, bounded[limits.CLOCK])))
    if isinstance(target.data, Quotes):
        components = model.components()
        if models.is_automatic or any(part.loadings().jumps for part, _ in components):
            found.append(_of_the_tails(components, target.data[target.weight > 0]))
        if models.is_automatic:
            found.append(_of_the_short_end(components, target))
    return [doubt for doubt in found if doubt]


def _of_the_long_run(model: Any, target: MainTarget, models: Family) -> str | None:
    slowest = min(meanings.speeds(part.process)[-1] for part, _ in model.components())
    if slowest <= meanings.STILL:
        cure = "try bounds on M"
        if models.is_automatic:
            cure = "bounds on M, or a start that oscillates, lift auto's own limit"
        elif target.structures(joint=False):
            cure = "auto=True (--auto) keeps it stationary"
        return (
            f"the model does not revert: its slowest speed is {slowest:.2g} a year, so it drifts "
            f"without limit beyond the last maturity. Do not price there; {cure}."
        )
    if models.is_automatic and not _long_run_is_near(model, target):
        return (
            "the long-run vol is over twice, or under half, that of the longest quotes. Do not "
            "price far beyond them."
        )
    return None


def _overall_rates(model: Any, rates: np.ndarray) -> np.ndarray:
    """The rates of several clocks, averaged by the variance that each drives at their end."""
    if len(rates) == 1:
        return rates[0]
    variances = [
        np.trace(meanings.term_covariance(part.model.components(), float(part.readings[-1])))
        for part in model.parts
    ]
    return np.average(rates, axis=0, weights=np.add(variances, 1e-300))


def _of_the_clocks_end(rates: np.ndarray) -> str | None:
    """A warning if the clock's last rates are all far from 1, to which it jumps after them."""
    steps = rates[-3:] ** -0.5 - 1
    if len(steps) < 3 or min(abs(np.median(steps)), abs(steps[-1])) <= _LARGEST_STEP:
        return None
    return (
        f"the clock ends at {rates[-1]:.2g} times the calendar's pace and then runs at 1, so "
        f"forward vols step by {steps[-1]:+.0%} at the last expiry. Do not price beyond it."
    )


def _of_the_tails(components: Sequence[Any], quotes: Quotes) -> str | None:
    if not (totals := log_strip.total_variances(quotes)):
        return None
    strip, vix = log_strip.interpolated(totals), meanings.vix(components)
    # Interpolating between distant expiries can itself move the strip, so do it to the model too.
    own = {t: t * meanings.term_covariance(components, t, Jumps.log_contract)[0, 0] for t in totals}
    slack = min(0.25 * strip, 0.04 * strip + 0.015)  # The strip's own wings are a guess.
    if min(vix, log_strip.interpolated(own)) <= strip + slack:
        return None
    return (
        f"the model's VIX of {100 * vix:.1f} is far above the {100 * strip:.1f} of the quotes' own "
        "log strip: its tails beyond the quoted strikes decide its prices of variance."
    )


def _of_the_short_end(components: Sequence[Any], target: MainTarget) -> str | None:
    """A warning if today's vol is far from that of one or two late expiries, the only ones."""
    expiries = target.expiries
    if len(expiries) > 2 or expiries[0] < log_strip.NEAR * meanings.VIX_WINDOW:
        return None
    vix, quoted = meanings.vix(components), float(target.end_levels[0, 0]) ** 0.5
    if 1 / _SHORT_FACTOR < vix / quoted < _SHORT_FACTOR:
        return None
    return (
        f"the model's VIX of {100 * vix:.1f} is far from the {quoted:.1%} vol of the shortest "
        f"quotes. Do not price before their expiry, in {365 * expiries[0]:.0f} days."
    )
