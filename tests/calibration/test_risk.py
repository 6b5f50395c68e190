"""Vegas of sums, clocks and a real curve, against differences of refits."""

import dataclasses

import jax
import numpy as np
import pytest
from samples import two_factor
from surfaces import HESTON, market, rmse_on, synthetic
from truth import shared_file
from vega_truth import assert_vegas_are_those_of_refits, swap

import wishjax as wj


def forward_put(model):
    return wj.forward_start_price(model, 0.9, 1.0, 1.5, call=False)


@pytest.mark.parametrize("source", ["synthetic", "dax_2002-07-05.csv"])
def test_an_automatic_fit_on_its_boundaries(source):
    """A sum with jumps, a clock and a prior."""
    truth = wj.Sum(
        two_factor(alpha=1.0, jumps=wj.Jumps(0.2, -0.2, 0.1)),
        wj.WishartSV.from_heston(0.01, 5.0, 0.008, 1.6, -1.0),
    )
    quotes = synthetic(truth, strikes=13, noise=1e-3) if source == "synthetic" else market(source)
    fit = wj.calibrate(quotes, auto=True)
    assert_vegas_are_those_of_refits(fit, forward_put)

    moved = dataclasses.replace(quotes, implied_vol=1.05 * quotes.implied_vol)
    model = fit.refit(moved.implied_vol)
    assert rmse_on(model, moved) < 1.05 * wj.calibrate(moved, auto=True).rmse
    assert jax.tree.structure(model) == jax.tree.structure(fit.model)
    process = model.model.parts[0].process
    assert process.S0[0, 1] == process.Q[1, 0] == 0 and process.S0[0, 0] > process.S0[1, 1]

    risk = fit.risk(swap)
    # Both files have 13 strikes an expiry. Take every third at the three expiries nearest a year.
    grid = np.lexsort((quotes.strike, quotes.maturity)).reshape(-1, 13)
    index = grid[np.argsort(abs(np.log(quotes.maturity[grid[:, 0]])))[:3], ::3].ravel()
    strike, term = np.log(quotes.strike / quotes.forward), np.log(quotes.maturity)
    contract = [x[index] for x in (quotes.strike, quotes.maturity, quotes.forward, quotes.discount)]
    changes = []
    for shape in (np.ones(len(quotes)), -2 * strike, term / 2, 5 * strike**2):
        bumped = quotes.implied_vol + 2e-4 * shape
        after, before = (wj.black_price(x[index], *contract) for x in (bumped, quotes.implied_vol))
        gain = after - before
        changes.append([swap(fit.refit(bumped)) - risk.value, risk.hedge(index) @ gain])
    change, offset = np.array(changes).T
    assert np.linalg.norm(change + offset) < 0.15 * np.linalg.norm(change)


def test_a_clock_for_each_part():
    expiries = np.geomspace(0.1, 2, 6)
    readings = np.cumsum(np.diff(expiries, prepend=0) * [2, 1, 0.5, 1, 1.2, 1])
    jumps = wj.WishartSV.from_heston(0, 1, 0, 0, 0, jumps=wj.Jumps(0.4, -0.15, 0.1))
    quotes = synthetic(wj.Sum(HESTON, wj.Clocked(jumps, expiries, readings)), noise=1e-3)
    fit = wj.calibrate(quotes, d=1, jumps=True, clock="parts", starts=2)
    assert_vegas_are_those_of_refits(fit, swap)
    assert jax.tree.structure(fit.refit(quotes.implied_vol)) == jax.tree.structure(fit.model)


def test_a_curve_whose_optimum_lies_at_infinity():
    fit = wj.calibrate(wj.read_curve(shared_file("market/ust_par_2023.csv")))
    risk = assert_vegas_are_those_of_refits(fit, lambda model: wj.zero_rate(model, 4.0))
    assert risk.vega.sum() == pytest.approx(1, abs=0.1)
    assert abs(risk.model.process.M).max() < 5 * abs(fit.model.process.M).max()
