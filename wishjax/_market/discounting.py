"""Discount factors from today's curve, as the pricers of rate options take it.

All of it works on NumPy arrays, and on JAX's where a rate or a time is traced.
"""

from typing import Any

import numpy as np

from .._numerics import checks
from .curves import YieldCurve

# The last zero rate is held up to this multiple of the last maturity: 50 years serve a 30 × 30.
_REACH = 1.25


def zero_rates(curve: YieldCurve) -> tuple[np.ndarray, Any]:
    """Maturities and zero rates. Par yields are interpolated to coupon dates and bootstrapped."""
    if curve.kind == "zero":
        return curve.maturity, curve.rate
    xp, period = checks.namespace(curve.rate), 1 / curve.frequency
    bills = curve.maturity[curve.maturity < period]
    dates = period * np.arange(1, np.ceil(curve.maturity[-1] / period) + 1)
    coupon = period * xp.interp(dates, curve.maturity, curve.rate)
    # A par bond is worth 1, so the sums Aₙ of the discount factors obey Aₙ(1 + cₙ) = Aₙ₋₁ + 1.
    growth = xp.cumprod(1 + coupon)
    sums = xp.cumsum(growth / (1 + coupon)) / growth
    discounts = xp.concatenate([1 / (1 + curve.rate[: len(bills)] * bills), 1 - coupon * sums])
    times = np.concatenate([bills, dates])
    return times, -xp.log(discounts) / times


def discount_factors(curve: Any, t: Any) -> Any:
    """P(0, t) on a user's `curve`: a `YieldCurve`, linear in its zero rates, or one flat rate."""
    xp = checks.namespace(curve, t)
    if not isinstance(curve, YieldCurve):
        return xp.exp(-_flat_rate(curve) * t).astype(t.dtype)
    with np.errstate(invalid="ignore", divide="ignore"):
        times, rates = zero_rates(curve)
    rates = checks.constrain(
        rates,
        checks.namespace(rates).isfinite(rates).all(),
        lambda: "the curve's par yields imply a discount factor that is not positive",
    )
    last = curve.maturity[-1]
    t = checks.constrain(
        t,
        (t <= _REACH * last) if checks.is_traced(t) else np.all(t <= _REACH * last),
        lambda: (
            f"the curve is too short: it ends at {last:.4g} years, and a payment falls at "
            f"{np.max(t):.4g}. Its last zero rate is held only up to {_REACH * last:.4g} years"
        ),
    )
    return xp.exp(-xp.interp(t, times, rates) * t).astype(t.dtype)


def _flat_rate(curve: Any) -> Any:
    rate = checks.namespace(curve).asarray(curve)
    if rate.ndim or rate.dtype.kind not in "iuf":
        raise ValueError(
            "curve must be today's YieldCurve, as from read_curve, or one continuously compounded "
            f"rate, got {curve!r:.60}"
        )
    return checks.require("curve", rate, abs(rate) < 1, "a decimal (0.05 for 5%)")
