"""How closely, and how predictably, each model fits real quotes. Errors are in vol points."""

import dataclasses
import time
import warnings
from collections.abc import Callable
from typing import Any

import harness
import numpy as np
import peers
from harness import Row, row

import wishjax as wj

FILES = {
    "DAX 2002": "dax_2002-07-05.csv",
    "SPX 2023": "spx_2023-02-15_clean.csv",
    "SPX 2019": "spx_2019-12-20_clean.csv",
    "SPX 2011": "cboe_2011-01-24.csv",
    "SPX grid": "grid_spx_2025-10-17.xlsx",
}
MODELS = {
    "auto": {"auto": True},
    "Heston": {"d": 1},
    "double Heston": {"d": (1, 1)},
    "default": {},
    "jumps": {"jumps": True},
    "no bound": {"gindikin": False},
}
Vols = Callable[[wj.Quotes], np.ndarray]


def _read(name: str) -> wj.Quotes:
    return wj.read_quotes(harness.MARKET / name)


def _fit(quotes: Any, **options: Any) -> tuple[wj.Fit, float]:
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=wj.AccuracyWarning):
        fit = wj.calibrate(quotes, **options)
    return fit, time.perf_counter() - start


def _vols(model: Any) -> Vols:
    return lambda q: np.asarray(wj.model_vol(model, q.strike, q.maturity, q.forward))


def _rmse(vols: Vols, quotes: wj.Quotes) -> float:
    return 100 * float(np.sqrt(np.mean((vols(quotes) - quotes.implied_vol) ** 2)))


def _left_out(quotes: wj.Quotes) -> np.ndarray:
    """Every fifth strike of each expiry, but never its first or last."""
    mask = np.zeros(len(quotes), bool)
    for maturity in np.unique(quotes.maturity):
        own = np.flatnonzero(quotes.maturity == maturity)
        mask[own[np.argsort(quotes.strike[own])][2:-1:5]] = True
    return mask


def fits() -> list[Row]:
    """Each model on all the quotes, and on four fifths of them with the rest predicted."""
    rows = []
    for label, file in FILES.items():
        quotes = _read(file)
        out = _left_out(quotes)
        for name, options in (MODELS | {"raw SVI": None}).items():
            if options is None:
                start, partial = time.perf_counter(), peers.raw_svi(quotes[~out])
                seconds, whole = time.perf_counter() - start, peers.raw_svi(quotes)
            else:
                partial = _vols(_fit(quotes[~out], **options)[0].model)
                fit, seconds = _fit(quotes, **options)
                whole = _vols(fit.model)
            facts = {"error": _rmse(whole, quotes), "left_out": _rmse(partial, quotes[out])}
            if quotes.bid_vol is not None and quotes.ask_vol is not None:
                inside = (quotes.bid_vol <= whole(quotes)) & (whole(quotes) <= quotes.ask_vol)
                facts["inside"] = inside[np.isfinite(quotes.bid_vol + quotes.ask_vol)].mean()
            rows.append(row(f"{label}, {name}", seconds, **facts))
    return rows


def part_clocks() -> list[Row]:
    """A clock for each part against one, on all quotes and on strikes and expiries left out."""
    chain = harness.MARKET / "gatheral_spx_2023-02-15.csv"
    surfaces = {label: _read(FILES[label]) for label in ("SPX 2023", "SPX 2019", "DAX 2002")}
    surfaces["SPX 2023, wide"] = wj.read_quotes(chain, min_maturity=0.5 / 365, max_deviations=3)
    rows = []
    for label, quotes in surfaces.items():
        expiries = np.isin(quotes.maturity, np.unique(quotes.maturity)[2:-1:4])
        for clock in (False, "parts"):
            facts = {
                name: _rmse(_vols(_fit(quotes[~out], auto=True, clock=clock)[0].model), quotes[out])
                for name, out in (("strikes_out", _left_out(quotes)), ("expiries_out", expiries))
            }
            fit, seconds = _fit(quotes, auto=True, clock=clock)
            work = f"{label}, {'a clock for each part' if clock else 'one clock'}"
            rows.append(row(work, seconds, error=100 * fit.rmse, **facts))
    for label, quotes in (("SPX 2023", wj.read_quotes(chain)), ("SPX 2019", surfaces["SPX 2019"])):
        fit, seconds = _fit(quotes, auto=True, clock="parts", weights="spread")
        inside = fit.markets["options"].inside.mean()
        rows.append(row(f"{label}, by spread", seconds, error=100 * fit.rmse, inside=inside))
    return rows


def outliers() -> list[Row]:
    """The automatic fit's error on the rest, with 1% of the vols 1.5 to 10 times off."""
    rows, rng = [], np.random.default_rng(0)
    for label, file in FILES.items():
        quotes = _read(file)
        bad = rng.choice(len(quotes), max(len(quotes) // 100, 1), replace=False)
        vol = quotes.implied_vol.copy()
        vol[bad] *= rng.uniform(1.5, 10, len(bad)) ** rng.choice([-1, 1], len(bad))
        for _ in range(2):  # The second time, it is compiled.
            clean, usual = _fit(quotes, auto=True)
        fit, seconds = _fit(dataclasses.replace(quotes, implied_vol=vol), auto=True)
        ours, theirs = (np.sqrt(np.mean(np.delete(x.errors, bad) ** 2)) for x in (fit, clean))
        facts = {
            "error": 100 * ours,
            "clean_error": 100 * theirs,
            "missed": len({*bad} - {*fit.outliers}),
            "false": len({*fit.outliers} - {*bad}) + len(clean.outliers),
        }
        rows.append(row(f"{label}, spoilt", seconds, "clean", usual, **facts))
    return rows


def _spread(work: str, quotes: wj.Quotes, count: int, **options: Any) -> Row:
    strike, expiry = np.linspace(0.9, 1.1, 5), np.array([1, 3, 6]) / 12
    found, seconds = zip(*(_fit(quotes, seed=i, **options) for i in range(count)), strict=True)
    prices = [wj.forward_start_price(fit.model, strike, 1.0, 1.5) for fit in found]
    smiles = wj.implied_vol(np.array(prices), strike, 0.5)
    futures = np.array([wj.vix_future(fit.model, expiry) for fit in found])
    return row(
        work,
        float(np.median(seconds)),
        error=100 * max(fit.rmse for fit in found),
        converged=sum(fit.converged for fit in found),
        forward_smile=100 * float(np.ptp(smiles, axis=0).max()),
        vix_futures=100 * float(np.ptp(futures, axis=0).max()),
    )


def seeds() -> list[Row]:
    """Over eight seeds, the worst error and the widest range of what was not quoted."""
    return [_spread(f"{k}, 8 seeds", _read(file), 8, auto=True) for k, file in FILES.items()]


def optima() -> list[Row]:
    """The same range over four seeds with every start random, and so among near-equal optima."""
    return [
        _spread(f"{label}, random starts", _read(file), 4, auto=True, starts=20)
        for label, file in FILES.items()
    ]


def with_vix() -> list[Row]:
    rows = []
    for day in ("2023-02-15", "2019-12-20"):
        index, vix = (_read(f"{name}_{day}_clean.csv") for name in ("spx", "vix"))
        for _ in range(2):  # The second time, both are compiled.
            (_, alone), (fit, both) = _fit(index, auto=True), _fit(index, auto=True, vix=vix)
        errors = {name: market.factor * market.rmse for name, market in fit.markets.items()}
        inside = fit.markets["vix"].inside.mean()
        rows.append(
            row(f"SPX and VIX, {day}", both, "the index alone", alone, **errors, inside=inside)
        )
        fit, seconds = _fit(index, auto=True, vix=vix, clock="parts")
        errors = {name: market.factor * market.rmse for name, market in fit.markets.items()}
        inside = fit.markets["vix"].inside.mean()
        rows.append(row(f"SPX and VIX, {day}, part clocks", seconds, **errors, inside=inside))
    return rows


def triangles() -> list[Row]:
    """Three pairs, and the cross predicted from its quote nearest the forward at each expiry."""
    rows, names = [], ("EURUSD", "USDJPY", "EURJPY")
    for day in ("2025-02-10", "2020-04-15"):
        path = harness.MARKET / f"fx_triangle_{day}.csv"
        pairs = {name: wj.read_quotes(path, underlying=name) for name in names}
        cross = pairs["EURJPY"]
        distance = np.abs(np.log(cross.strike / cross.forward))
        kept = distance == [distance[cross.maturity == t].min() for t in cross.maturity]
        partial, _ = _fit(pairs | {"EURJPY": cross[kept]}, auto=True)
        fit, seconds = _fit(pairs, auto=True)
        flat = np.interp(cross.maturity, cross.maturity[kept], cross.implied_vol[kept])
        facts = {
            "error": 100 * fit.rmse,
            "left_out": _rmse(_vols(partial.pair("EURJPY")), cross[~kept]),
            "left_out_flat": _rmse(lambda _, own=flat[~kept]: own, cross[~kept]),
        }
        rows.append(row(f"currencies, {day}", seconds, **facts))
    return rows
