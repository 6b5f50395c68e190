"""Valuing contracts: a book against QuantLib's finite differences, and the noise of a vega."""

import itertools
from typing import Any

import harness
import numpy as np
from harness import Row, race, row, seconds

import wishjax as wj
from wishjax import contracts

HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.6, "rho": -0.7}
RATE, DIVIDEND = 0.05, 0.01
GRID = np.array([25, 50, 12])  # QuantLib's steps in time, price and variance, times a scale
SCALES, FINEST = (0.5, 0.75, 1, 1.5, 2, 3, 4), 8


def _contracts() -> list[Any]:
    barriers = [
        (100, True, 90, "down-and-out"),
        (105, True, 80, "down-and-out"),
        (100, True, 130, "up-and-out"),
        (100, False, 80, "down-and-in"),
        (95, False, 115, "up-and-out"),
    ]
    book: list[Any] = [
        contracts.Barrier(strike, expiry, *terms)
        for expiry, (strike, *terms) in itertools.product((0.5, 1.0), barriers)
    ]
    puts = itertools.product((90, 95, 100, 105, 110), (0.5, 1.0))
    return book + [contracts.American(*terms, call=False) for terms in puts]


def _finite_differences(book: list[Any], scale: float) -> np.ndarray:
    """The value, delta and gamma of each contract. Years have 360 days, so expiries are dates."""
    import QuantLib as ql

    today = ql.Settings.instance().evaluationDate
    curves = (ql.FlatForward(today, x, ql.Actual360()) for x in (RATE, DIVIDEND))
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    process = ql.HestonProcess(*map(ql.YieldTermStructureHandle, curves), spot, *HESTON.values())
    model, grid, found = ql.HestonModel(process), [int(x) for x in scale * GRID], []
    for each in book:
        payoff = ql.PlainVanillaPayoff(int(each.sign), float(each.strike))
        expiry = today + round(360 * each.expiry)
        if isinstance(each, contracts.American):
            option = ql.VanillaOption(payoff, ql.AmericanExercise(today, expiry))
            option.setPricingEngine(ql.FdHestonVanillaEngine(model, *grid))
        else:
            kind = getattr(ql.Barrier, each.kind.title().replace("-And-", ""))
            option = ql.BarrierOption(
                kind, float(each.level), 0, payoff, ql.EuropeanExercise(expiry)
            )
            option.setPricingEngine(ql.FdHestonBarrierEngine(model, *grid))
        found.append([option.NPV(), option.delta(), option.gamma()])
    return np.array(found).T


def book() -> list[Row]:
    """The peer gets the coarsest grid whose values are as close as ours to those of its finest."""
    own = _contracts()
    snapshot = wj.Snapshot(wj.WishartSV.from_heston(**HESTON), 100.0, RATE, DIVIDEND)
    # The peer's error is of the first order in its steps, so its two finest grids extrapolate.
    truth = 2 * _finite_differences(own, FINEST) - _finite_differences(own, FINEST / 2)

    def errors(found: Any) -> np.ndarray:
        """Root mean squares, over that of each result."""
        return np.sqrt(((found - truth) ** 2).mean(1) / (truth**2).mean(1))

    def ours() -> np.ndarray:
        found = wj.value(snapshot, own, greeks=True)
        return np.array([found.value, found.delta, found.gamma])

    first, reached = seconds(ours), errors(ours())
    for scale in SCALES:
        if (theirs := errors(_finite_differences(own, scale)))[0] <= reached[0]:
            break
    times = race(ours, lambda: _finite_differences(own, scale))
    names = "value", "delta", "gamma"
    more = {f"{name}_error": x for name, x in zip(names, reached, strict=True)}
    more |= {f"peer_{name}_error": x for name, x in zip(names, theirs, strict=True)}
    work = "20 barriers and Americans with Greeks"
    return [row(work, times[0], "QuantLib", times[1], first_call=first, scale=scale, **more)]


def autocallable_vega() -> list[Row]:
    """A three-year note's parallel vega on the SPX fit, beside the compiled fit itself."""
    quotes = wj.read_quotes(harness.MARKET / "cboe_2019-05-13.dat")
    fit = wj.calibrate(quotes, auto=True)
    fitting = seconds(lambda: wj.calibrate(quotes, auto=True).model)
    spot = float(fit.snapshot().spot)
    terms = {"coupon_level": 0.8 * spot, "knock_in": 0.7 * spot, "memory": True}
    note = contracts.Autocallable(spot, np.arange(1, 13) / 4, 0.015, **terms)
    first, risks = seconds(lambda: fit.risk(note).vega), []
    again = seconds(lambda: risks.append(fit.risk(note)))
    vega, error = risks[0].summed()
    more = {"first_call": first, "vega": float(vega), "noise": float(error / abs(vega))}
    return [row("An autocallable's vega to the quotes", again, "the fit", fitting, **more)]
