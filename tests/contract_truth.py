"""Markets for the tests of contracts, and the same markets in QuantLib.

A valuation compiles for its model's structure, its number of times and each kind of contract. So
the tests keep to these two structures, and to a year of at most 64 times.
"""

import numpy as np
import pytest

import wishjax as wj

HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.6, "rho": -0.7}
BLACK = {"v0": 0.0625, "kappa": 1.5, "theta": 0.0625, "sigma": 1e-4, "rho": 0.0}
RATE, DIVIDEND = 0.05, 0.01
QUARTERS = np.arange(1, 5) / 4
QUICK = {"paths": 4096, "steps": 64}


def market(parameters=HESTON, spot=100.0, dividend=DIVIDEND, **changes):
    model = wj.WishartSV.from_heston(**parameters | changes)
    return wj.Snapshot(model, spot, RATE, dividend, date="2024-01-02")


def assert_near(result, name, truth, *, bias=0.0, which=...):
    """Within four standard errors, beyond a bias that is a share of the truth."""
    error = getattr(result, "standard_error" if name == "value" else f"{name}_error")
    found, error = (np.asarray(x)[which] for x in (getattr(result, name), error))
    assert np.all(abs(found - truth) <= 4 * error + bias * np.abs(truth) + 1e-9), (
        found,
        truth,
        error,
    )


class Peer:
    """QuantLib, with years of 360 days so that quarters fall on dates."""

    def __init__(self):
        self.ql = ql = pytest.importorskip("QuantLib")
        self.today = ql.Settings.instance().evaluationDate
        rate, dividend = (
            ql.YieldTermStructureHandle(ql.FlatForward(self.today, x, ql.Actual360()))
            for x in (RATE, DIVIDEND)
        )
        spot = ql.QuoteHandle(ql.SimpleQuote(100))
        self.process = ql.HestonProcess(rate, dividend, spot, *HESTON.values())
        self.heston = ql.HestonModel(self.process)
        vol = ql.BlackConstantVol(self.today, ql.NullCalendar(), BLACK["v0"] ** 0.5, ql.Actual360())
        self.black = ql.BlackScholesMertonProcess(
            spot, dividend, rate, ql.BlackVolTermStructureHandle(vol)
        )

    def dates(self, years):
        return [self.today + round(360 * t) for t in years]

    def terms(self, option):
        """The payoff, and exercise at the expiry."""
        payoff = self.ql.PlainVanillaPayoff(int(option.sign), float(option.strike))
        return payoff, self.ql.EuropeanExercise(*self.dates(option.dates()[-1:]))

    def barrier(self, option, engine):
        kind = getattr(self.ql.Barrier, option.kind.title().replace("-And-", ""))
        theirs = self.ql.BarrierOption(
            kind, float(option.level), float(option.rebate), *self.terms(option)
        )
        theirs.setPricingEngine(engine)
        return theirs

    def american(self, option, engine):
        exercise = self.ql.BermudanExercise(self.dates(sorted(set(option.dates()))))
        if option.exercise is None:
            exercise = self.ql.AmericanExercise(*self.dates([0, option.expiry]))
        theirs = self.ql.VanillaOption(self.terms(option)[0], exercise)
        theirs.setPricingEngine(engine)
        return theirs

    def asian(self, option, engine):
        geometric, past = option.average == "geometric", [] if option.past is None else option.past
        average = self.ql.Average.Geometric if geometric else self.ql.Average.Arithmetic
        running = float(np.prod(past) if geometric else np.sum(past))
        fixings = self.dates(option.fixings[len(past) :])
        theirs = self.ql.DiscreteAveragingAsianOption(
            average, running, len(past), fixings, *self.terms(option)
        )
        theirs.setPricingEngine(engine)
        return theirs
