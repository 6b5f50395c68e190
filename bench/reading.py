"""Time and peak memory of `read_quotes` on generated files of each shape.

    python bench/reading.py [ROWS ...]

Each file is read in a fresh process, after a small one has paid for imports and compilation.
"""

import multiprocessing
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import harness
import numpy as np
import pandas as pd
from scipy.special import ndtr

import wishjax as wj
from wishjax._market.inference.batched import Dividends, premiums

DATE = pd.Timestamp("2024-03-14")
EXPIRIES = 50


def market(points: int) -> pd.DataFrame:
    """Vols and Black prices at about this many pairs of expiry and strike."""
    strikes = np.linspace(4000, 6000, max(points // EXPIRIES, 5)).round(2)
    days, strike = (x.ravel() for x in np.meshgrid(14 * np.arange(1, EXPIRIES + 1), strikes))
    maturity = days / 365
    forward, discount = 5000 * np.exp(0.03 * maturity), np.exp(-0.045 * maturity)
    k = np.log(strike / forward)
    vol = 0.2 - 0.2 * k + 0.3 * k**2
    s = vol * np.sqrt(maturity)
    call = discount * (forward * ndtr(s / 2 - k / s) - strike * ndtr(-s / 2 - k / s))
    put = call - discount * (forward - strike)
    expiry = DATE + pd.to_timedelta(days, "D")
    columns = {"expiry": expiry, "strike": strike, "forward": forward, "implied_vol": vol}
    return pd.DataFrame({"date": DATE, **columns, "call": call, "put": put})


def sides(price: pd.Series, prefix: str = "") -> dict[str, pd.Series]:
    bid = (price - 0.25).clip(lower=0)
    return {f"{prefix}bid": bid.round(2), f"{prefix}ask": (price + 0.25).round(2)}


def tidy_vols(rows: int) -> pd.DataFrame:
    return market(rows).drop(columns=["call", "put"])


def chain_by_symbol(rows: int) -> pd.DataFrame:
    frame = market(rows // 2)
    stem = "SPXW" + frame["expiry"].dt.strftime("%y%m%d")
    strike = (1000 * frame["strike"]).map("{:08.0f}".format)
    return pd.concat(
        pd.DataFrame(
            {"date": DATE, "symbol": stem + kind[0].upper() + strike, **sides(frame[kind])}
        )
        for kind in ("call", "put")
    )


def calls_beside_puts(rows: int) -> pd.DataFrame:
    frame = market(rows)
    quotes = sides(frame["call"], "call_") | sides(frame["put"], "put_")
    return frame[["date", "expiry", "strike"]].assign(**quotes)


def measure(small: Path, large: Path) -> tuple[int, float, float]:
    """Quotes kept, seconds, and peak megabytes allocated (in a second, traced reading)."""
    wj.read_quotes(small)
    start = time.perf_counter()
    kept = len(wj.read_quotes(large))
    seconds = time.perf_counter() - start
    tracemalloc.start()
    wj.read_quotes(large)
    return kept, seconds, tracemalloc.get_traced_memory()[1] / 1e6


def american() -> list[harness.Row]:
    """The SPY chain, and the lattice against QuantLib's fast American engine."""
    import QuantLib as ql

    strike, vol, rate, payout = np.linspace(70, 130, 2048), 0.25, 0.05, 0.01
    today, count = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        *(ql.YieldTermStructureHandle(ql.FlatForward(today, r, count)) for r in (payout, rate)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, count)),
    )
    engine = ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.fastScheme())
    forward, discount = 100 * np.exp(rate - payout), np.exp(-rate)
    k = np.log(strike / forward)

    def ours() -> np.ndarray:
        european = np.exp(k) * ndtr(k / vol + vol / 2) - ndtr(k / vol - vol / 2)
        return (
            discount * forward * (european + premiums(k, vol, False, rate, Dividends(payout, 0, 0)))
        )

    def theirs() -> list[float]:
        exercise = ql.AmericanExercise(today, today + 365)
        puts = [ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, x), exercise) for x in strike]
        for put in puts:
            put.setPricingEngine(engine)
        return [put.NPV() for put in puts]

    error = float(abs(ours() - theirs()).max())
    own, peer = harness.race(ours, theirs)
    path = harness.MARKET / "cboe_spy_2024-02-08.dat"
    wj.read_quotes(path)
    return [
        harness.row("2,048 American puts", own, "QuantLib", peer, error=error),
        harness.row("reading the SPY chain", *harness.race(lambda: wj.read_quotes(path))),
    ]


def main() -> None:
    print(f"{'shape':18} {'rows':>8} {'file MB':>8} {'kept':>8} {'seconds':>8} {'peak MB':>8}")
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        for shape in (tidy_vols, chain_by_symbol, calls_beside_puts):
            shape(2000).to_csv(small, index=False)
            for rows in map(int, sys.argv[1:] or (20_000, 200_000)):
                shape(rows).to_csv(large, index=False)
                with multiprocessing.get_context("spawn").Pool(1) as pool:
                    kept, seconds, peak = pool.apply(measure, (small, large))
                size = large.stat().st_size / 1e6
                print(
                    f"{shape.__name__:18} {rows:8} {size:8.1f} {kept:8} {seconds:8.2f} {peak:8.0f}"
                )


if __name__ == "__main__":
    main()
