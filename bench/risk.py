"""Vega to every quote of the SPX fit, scenarios and a range, against fitting again."""

import dataclasses

import harness
import jax
import numpy as np
from harness import Row, race, row, seconds

import wishjax as wj

SPX = "spx_2023-02-15_clean.csv"


def _put(model: object) -> jax.Array:
    return wj.forward_start_price(model, 0.9, 0.5, 1.0, call=False)


def vega() -> list[Row]:
    quotes = wj.read_quotes(harness.MARKET / SPX)
    fit, expiries = wj.calibrate(quotes, auto=True), len(np.unique(quotes.maturity))
    moved = dataclasses.replace(quotes, implied_vol=quotes.implied_vol + 0.001)
    first = seconds(lambda: fit.risk(_put).vega)
    # A copy of the fit has not found its exact optimum yet.
    fresh, further, cold, warm = race(
        lambda: dataclasses.replace(fit).risk(_put).vega,
        lambda: fit.risk(_put).vega,
        lambda: wj.calibrate(quotes, auto=True),
        lambda: wj.calibrate(moved, auto=True, start=fit.model),
    )
    return [
        row("all 4992 vegas", fresh, "automatic fit", cold, compile_seconds=first - fresh),
        row("those of a further product", further, "automatic fit", cold),
        row("all 4992 vegas", fresh, "bump and refit, by expiry", expiries * warm),
    ]


def scenarios() -> list[Row]:
    """Shifts of up to 5% of the vols, and tilts in the strike and in time."""
    quotes = wj.read_quotes(harness.MARKET / SPX)
    fit, vol = wj.calibrate(quotes, auto=True), quotes.implied_vol
    shapes = vol / 20, np.tanh(3 * np.log(quotes.strike / quotes.forward)) / 100
    shapes += (np.tanh(np.log(2 * quotes.maturity)) / 200, np.full_like(vol, 0.001))
    batch = np.array([vol + sign * shape for shape in shapes for sign in (1, -1)])
    moved = [dataclasses.replace(quotes, implied_vol=own) for own in batch]
    fit.refit(vol)
    refit, compile_seconds = harness.compiled(jax.vmap(fit.refit), batch)
    ours, theirs = race(refit, lambda: [wj.calibrate(q, auto=True, start=fit.model) for q in moved])
    failed = int(np.isnan(jax.tree.leaves(refit())[0]).any((1, 2)).sum())
    more = {"compile_seconds": compile_seconds, "failed": failed}
    return [row("a scenario under vmap", ours / 8, "calibrate from a start", theirs / 8, **more)]


def model_risk() -> list[Row]:
    """The range of a forward-start put, beside the values of fits from random starts."""
    quotes = wj.read_quotes(harness.MARKET / SPX)
    fit, ends = wj.calibrate(quotes, auto=True), []
    first, again = (seconds(lambda: ends.append(fit.price_range(_put))) for _ in range(2))
    others = (wj.calibrate(quotes, auto=True, starts=20, seed=seed) for seed in range(6))
    values = [float(_put(other.model)) for other in others if other.rmse <= 1.05 * fit.rmse]
    (low, high), seeds = ends[0], {"seeds_low": min(values), "seeds_high": max(values)}
    more = {"compile_seconds": first - again, "low": low.value, "high": high.value}
    return [row("price_range", again, **more, **seeds)]
