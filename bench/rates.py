"""Swaptions: a cube of prices against QuantLib's G2++ engine, and fits to real cubes.

The fits read the folder `rates` beside the market files.
"""

import warnings
from collections.abc import Callable

import harness
import numpy as np
from harness import Row, compiled, race, row, seconds

import wishjax as wj

EXPIRY = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20])[:, None, None]
TENOR = np.array([1.0, 2, 5, 10, 20, 30])[:, None]
OFFSET = np.array([-150, -100, -50, -25, 0, 25, 50, 100, 150]) / 1e4
_RATE = 0.03
_FILES = "usd_2024-06-10_liquid", "eur_2025-09-30_liquid", "usd_2024-06-10_cube"
_FILES += "eur_2025-09-30_cube", "usd_2025-05-30_atm"


def _quantlib_cube(strikes: np.ndarray, intervals: int) -> Callable[[], np.ndarray]:
    """A function that prices the cube again. The swaptions are built beforehand."""
    import QuantLib as ql

    today, days, year = ql.Date(15, 1, 2021), ql.SimpleDayCounter(), ql.Period("1Y")
    ql.Settings.instance().evaluationDate = today
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, _RATE, days))
    rules = ql.EURCurrency(), ql.NullCalendar(), ql.Unadjusted, False
    index = ql.IborIndex("", year, 0, *rules, days, curve)
    engine = ql.G2SwaptionEngine(ql.G2(curve, 0.12, 0.012, 0.03, 0.011, -0.7), 6, intervals)
    swaptions = []
    for expiry, tenor, strike in np.broadcast(EXPIRY, TENOR, strikes):
        start = today + ql.Period(round(12 * expiry), ql.Months)
        dates = ql.Schedule([start + ql.Period(n, ql.Years) for n in range(int(tenor) + 1)])
        swap = ql.VanillaSwap(ql.Swap.Payer, 1, dates, float(strike), days, dates, index, 0, days)
        swaptions.append(ql.Swaption(swap, ql.EuropeanExercise(start)))

    def prices() -> np.ndarray:
        for swaption in swaptions:
            swaption.setPricingEngine(engine)
        return np.array([swaption.NPV() for swaption in swaptions])

    return prices


def cube() -> list[Row]:
    process = wj.Wishart(np.eye(2), [[-0.3, 0.1], [0, -0.1]], [[0.5, 0.1], [0, 0.3]], alpha=1.5)
    loadings = [[0.009, 0.0], [0.009, 0.003], [0.006, 0.006], [0.003, 0.006]]
    model = wj.WishartHJM(process, [0.3, -0.1], [0, 2, 10, 30], loadings)
    strikes = np.asarray(wj.swap_rate(_RATE, EXPIRY, TENOR)) + OFFSET
    ours, compile_seconds = compiled(
        lambda model, strikes: wj.swaption_price(model, strikes, EXPIRY, TENOR, curve=_RATE),
        model,
        strikes,
    )
    # The fewest intervals at which QuantLib's prices are good to 1e-6 of the notional
    truth = _quantlib_cube(strikes, 128)()
    engines = (_quantlib_cube(strikes, n) for n in (12, 16, 24, 32, 48, 64))
    theirs = next(each for each in engines if abs(each() - truth).max() < 1e-6)
    mine, peer = race(ours, theirs)
    work = f"{strikes.size} swaptions under jit"
    return [row(work, mine, "QuantLib's G2++", peer, compile_seconds=compile_seconds)]


def cube_fits() -> list[Row]:
    folder, rows = harness.MARKET.parent / "rates", []
    for name in _FILES:
        quotes = wj.read_swaptions(folder / f"{name}.csv", folder / f"{name[:14]}_curve.csv")
        quotes = quotes[quotes.expiry >= 1] if name.endswith("atm") else quotes
        for auto in (False, True):
            with warnings.catch_warnings(action="ignore"):
                fit = wj.calibrate(quotes, auto=auto)
                took = seconds(lambda q=quotes, auto=auto: wj.calibrate(q, auto=auto).fitted)
            rows.append(row(name + ", auto" * auto, took, rmse_bp=1e4 * fit.rmse))
    return rows
