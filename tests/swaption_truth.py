"""The curve and the models of forward rates that the tests share, and QuantLib's Gaussian prices.

Every model has the same tenors, so that those of one size share their compiled code.
"""

import numpy as np
import QuantLib as ql
from scipy.stats import norm

import wishjax as wj

TENORS = np.arange(0, 60.1, 0.125)
# Rates are negative for five years.
CURVE = wj.YieldCurve([0.01, 2, 5, 10, 30, 60], [-0.006, -0.004, 0.0, 0.012, 0.025, 0.02])


def hjm(process, rho, knots, loadings):
    columns = [np.interp(TENORS, knots, column) for column in np.transpose(loadings)]
    return wj.WishartHJM(process, rho, TENORS, np.transpose(columns))


# Like a fitted model, it is near the Gindikin bound and has a large vol of variance.
SMILING = hjm(
    wj.Wishart(np.eye(2), [[-0.3, 0.1], [0.0, -0.06]], [[0.6, 0.1], [-0.1, 0.25]], alpha=1.1),
    [0.5, -0.3],
    [0, 2, 10, 30, 50],
    [[0.006, 0.001], [0.01, 0.003], [0.006, 0.007], [0.002, 0.007], [0, 0.006]],
)
SMILING_ALONE = hjm(wj.Wishart([[1.0]], [[-0.1]], [[0.4]], 1.2), [0.3], [0, 30], [[0.01], [0.006]])


def gaussian(speeds, vols, correlation=0.0):
    """Hull and White's model for one speed, and G2++ for two."""
    d = len(speeds)
    S0 = np.where(np.eye(d), 1, correlation)
    process = wj.Wishart(S0, np.diag(speeds), np.zeros((d, d)), alpha=d)
    return hjm(process, np.zeros(d), TENORS, vols * np.exp(-np.outer(TENORS, speeds)))


def discount(t):
    return np.exp(-np.interp(t, CURVE.maturity, CURVE.rate) * t)


def annuity(expiry, tenor):
    return discount(expiry + np.arange(1, tenor + 1)).sum()


def bachelier(offset, expiry, vol):
    """The option out of the money, for an annuity of 1."""
    s = vol * np.sqrt(expiry)
    return s * norm.pdf(offset / s) - abs(offset) * norm.sf(abs(offset) / s)


TODAY = ql.Date(15, 1, 2021)
_DAYS = ql.SimpleDayCounter()  # Whole months are exact twelfths of a year.


def quantlib_curve():
    ql.Settings.instance().evaluationDate = TODAY
    dates = [TODAY + ql.Period(n, ql.Months) for n in range(12 * 62)]
    factors = discount(np.arange(len(dates)) / 12).tolist()
    return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, factors, _DAYS))


def quantlib_swaption(curve, strike, expiry, tenor, payer, exercises=1):
    """With annual coupons on both legs, and no calendar."""
    start, year, calendar = (
        TODAY + ql.Period(round(12 * expiry), ql.Months),
        ql.Period("1Y"),
        ql.NullCalendar(),
    )
    dates = [start + ql.Period(n, ql.Years) for n in range(int(tenor) + 1)]
    index = ql.IborIndex(
        "", year, 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, _DAYS, curve
    )
    schedule, side = ql.Schedule(dates), ql.Swap.Payer if payer else ql.Swap.Receiver
    swap = ql.VanillaSwap(side, 1.0, schedule, float(strike), _DAYS, schedule, index, 0.0, _DAYS)
    several = ql.BermudanExercise(dates[:exercises])
    return ql.Swaption(swap, ql.EuropeanExercise(start) if exercises == 1 else several)
