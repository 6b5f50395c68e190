"""What keeps a fit sane where the quotes are silent: limits, bounds, a pull, weights, warnings."""

import dataclasses

import numpy as np
import optax
import pytest
from samples import two_factor
from surfaces import HESTON, market, synthetic

import wishjax as wj
from wishjax._models import meanings


def bates(*jumps):
    return wj.WishartSV.from_heston(0.04, 1.5, 0.06, 0.7, -0.7, jumps=wj.Jumps(*jumps))


def test_jumps_keep_to_a_plausible_range_and_say_so():
    quotes = synthetic(bates(0.15, -0.8, 0.1))
    with pytest.warns(wj.AccuracyWarning, match="tails beyond the quoted strikes"):
        fit = wj.calibrate(quotes, d=1, jumps=True)
    with pytest.warns(wj.AccuracyWarning, match="tails beyond the quoted strikes"):
        again = wj.calibrate(quotes, start=fit.model, bounds={"std": (None, None)})
    assert fit.model.jumps.mean == pytest.approx(-0.5, abs=1e-3)
    assert 0 <= fit.model.jumps.std <= 0.4 + 1e-12
    assert "mean >= -0.5" in fit.limits
    assert "Limits that bind" in str(fit)
    assert again.limits == fit.limits


@pytest.mark.filterwarnings("ignore:the fit to .* is poor")
def test_short_expiries_do_not_send_the_vix_astray():
    quotes = market("spx_2023-02-15_clean.csv")
    fit = wj.calibrate(quotes[quotes.maturity <= 0.5], jumps=True)
    assert fit.converged
    assert 100 * meanings.vix(fit.model.components()) == pytest.approx(18.24, abs=1)


@pytest.mark.parametrize("wrong", [(0.0, 0.0, 0.0), (1e-13, 0.2, 0.3), (3.0, 0.25, 0.01)])
def test_the_intensity_does_not_stick_at_zero(wrong):
    fit = wj.calibrate(synthetic(bates(0.5, -0.2, 0.1), noise=1e-4), start=bates(*wrong))
    assert fit.converged
    assert fit.rmse < 1.2e-4
    assert fit.model.jumps.intensity == pytest.approx(0.5, rel=0.3)


def test_a_fit_with_jumps_converges_on_quotes_without_any():
    fit = wj.calibrate(synthetic(HESTON, noise=1e-3), d=1, jumps=True)
    assert fit.converged
    assert fit.rmse < 1.1e-3


def test_jumps_come_at_most_weekly_unless_bounds_say_otherwise():
    quotes = synthetic(bates(200, -0.01, 0.005))
    fit = wj.calibrate(quotes, start=bates(200, -0.01, 0.005))
    assert fit.model.jumps.intensity <= 50
    loop = wj.CalibrationLoop(
        quotes, optax.sgd(0.0), start=bates(200, -0.01, 0.005), bounds={"intensity": (0, 500)}
    )
    assert loop.model(loop.init()).jumps.intensity == pytest.approx(200)


def test_a_fit_that_does_not_revert_warns():
    runaway = wj.WishartSV(wj.Wishart([[0.01]], [[0.3]], [[0.1]], 1.0), [[-0.2]])
    with pytest.warns(wj.AccuracyWarning, match="does not revert.*-0.6 a year"):
        wj.calibrate(synthetic(runaway, width=0.1), d=1)


@pytest.mark.filterwarnings("ignore:the fit to .* is poor")
def test_bounds_on_numbers_and_on_the_clock():
    truth = wj.Clocked(HESTON, [0.1, 0.2], [0.2, 0.25])
    bounds = {"R": (-0.5, None), "S0": (0.03, 0.035), "clock": (0.9, 1.2), "alpha": (None, 50)}
    fit = wj.calibrate(synthetic(truth), d=1, clock=True, bounds=bounds)
    rates = np.diff(fit.model.readings, prepend=0) / np.diff(fit.model.times, prepend=0)
    assert -0.5 <= fit.model.model.R[0, 0] < -0.499
    assert 0.03 <= fit.model.model.process.S0[0, 0] <= 0.035
    assert 0.9 - 1e-9 <= rates.min() <= rates.max() <= 1.2 + 1e-9
    assert {"R >= -0.5", "S0 <= 0.035", "clock <= 1.2"} <= set(fit.limits)


def test_bounds_on_the_entries_of_matrices():
    truth = two_factor(alpha=1.3)
    bounds = {"S0": (None, [[0.02, np.inf], [np.inf, np.inf]]), "R": (-0.5, 0.5), "M": (-3, 0)}
    model = wj.calibrate(synthetic(truth), start=truth, bounds=bounds).model
    assert model.process.S0[0, 0] <= 0.02
    assert np.abs(model.R).max() <= 0.5
    assert -3 - 1e-12 <= model.process.M.min() <= model.process.M.max() <= 1e-12


@pytest.mark.filterwarnings("ignore:the fit to .* is poor")
def test_a_pull_trades_the_error_against_the_move():
    quotes = synthetic(wj.WishartSV.from_heston(0.05, 3.0, 0.05, 1.0, -0.6))
    fits = [wj.calibrate(quotes, start=HESTON, pull=pull) for pull in (1e-4, 0.5, 1e3)]
    moves = [abs(fit.model.process.M[0, 0] + 0.75) for fit in fits]
    assert fits[0].rmse < 1e-6 < fits[1].rmse < fits[2].rmse
    assert moves[0] == pytest.approx(0.75, abs=1e-3)
    assert moves[2] < 1e-4 < moves[1] < moves[0]


def test_spread_weights_trust_the_tight_quotes():
    quotes = synthetic(HESTON)
    wide = np.arange(len(quotes)) % 3 == 0
    mid, half = quotes.implied_vol + 0.02 * wide, np.where(wide, 0.04, 0.001)
    quotes = dataclasses.replace(quotes, implied_vol=mid, bid_vol=mid - half, ask_vol=mid + half)
    fit = wj.calibrate(quotes, d=1, weights="spread")
    same = wj.calibrate(quotes, d=1, weights=half**-2)
    np.testing.assert_allclose(fit.fitted, same.fitted, atol=1e-7)
    assert fit.markets["options"].inside.all()
    assert wj.calibrate(quotes, d=1).markets["options"].inside.mean() < 0.6
