"""Sums, clocks and the automatic fit."""

import dataclasses
import pickle

import jax
import numpy as np
import optax
import pytest
from samples import two_factor
from surfaces import HESTON, market, rmse_on, synthetic, vols

import wishjax as wj
from wishjax._models import meanings

SPIKE = wj.WishartSV.from_heston(0.01, 5.0, 0.008, 1.6, -0.8)
EXPIRIES = np.geomspace(0.1, 2, 6)
READINGS = np.cumsum(np.diff(EXPIRIES, prepend=0) * [1.3, 0.7, 1.2, 0.9, 1.0, 1.0])
DOUBLE = wj.Clocked(wj.Sum(HESTON, SPIKE), EXPIRIES, READINGS)
RICH = wj.Clocked(
    wj.Sum(two_factor(alpha=1.1, Q=[[0.3, 0.1], [0, 0.15]], jumps=wj.Jumps(0.2, -0.2, 0.1)), SPIKE),
    EXPIRIES,
    READINGS,
)


def assert_sane(fit):
    """A stationary process whose long-run vol is of the quotes' size."""
    parts = [part.process for part, _ in fit.model.components()]
    assert fit.converged
    assert all(process.alpha >= process.d - 1 for process in parts)
    assert min(meanings.speeds(process)[-1] for process in parts) >= 0.1 - 1e-6
    vol = np.sqrt(meanings.long_run_covariance(fit.model.components())[0, 0])
    assert 0.5 < vol / np.median(fit.quotes.implied_vol) < 2


@pytest.fixture(scope="module")
def rich():
    return wj.calibrate(synthetic(RICH, strikes=13, noise=3e-4), auto=True)


def wild_smile():
    """A correlation near -1 with a huge vol of vol, for which the rough quadrature is too rough."""
    strike = np.exp(0.15 * np.linspace(-3, 0.6, 9))
    model = wj.WishartSV.from_heston(0.04, 1, 0.06, 4, -0.98)
    return wj.Quotes(strike, 1.0, vols(model, strike, 1.0))


def test_models_are_compared_by_their_true_errors():
    fit = wj.calibrate(wild_smile(), auto=True)
    assert fit.rmse < 1e-4
    assert "implausible" not in fit.choice


def test_a_loop_of_ones_own_sees_the_true_error():
    quotes = wild_smile()
    start = wj.WishartSV.from_heston(0.04, 1, 0.06, 3.9, -0.98)
    loop = wj.CalibrationLoop(quotes, optax.sgd(0.0), start=start, starts=2)
    state = loop.init()
    assert loop.step(state)[1] == pytest.approx(rmse_on(loop.model(state), quotes), abs=1e-5)


def test_many_quotes_get_two_parts_jumps_and_a_clock(rich):
    assert_sane(rich)
    assert [part.process.d for part in rich.model.model.parts] == [2, 1]
    assert rich.model.model.parts[0].jumps is not None
    np.testing.assert_allclose(rich.model.times, EXPIRIES)
    assert rmse_on(rich.model, synthetic(RICH, strikes=12)) < 3e-4  # Between the quoted strikes
    assert "on a clock" in rich.choice
    assert "Heston" in str(rich)
    assert str(pickle.loads(pickle.dumps(rich))) == str(rich)


def test_a_refit_keeps_the_structure_and_takes_few_steps(rich):
    moved = dataclasses.replace(rich.quotes, implied_vol=1.01 * rich.quotes.implied_vol)
    fit = wj.calibrate(moved, auto=True, start=rich.model)
    assert jax.tree.structure(fit.model) == jax.tree.structure(rich.model)
    assert fit.rmse < 1.1 * rich.rmse
    assert fit.steps < 100


def test_the_dax_and_two_seeds_agree_on_the_forward_smile():
    fits = [wj.calibrate(market("dax_2002-07-05.csv"), auto=True, seed=seed) for seed in (0, 5)]
    strike, smiles = np.linspace(0.9, 1.1, 5), []
    for fit in fits:
        assert_sane(fit)
        assert fit.rmse < 0.0029
        smiles.append(
            wj.implied_vol(wj.forward_start_price(fit.model, strike, 1, 1.5), strike, 0.5)
        )
    assert np.abs(smiles[0] - smiles[1]).max() < 0.01


@pytest.mark.parametrize("shape", [(4, 3), (12, 1)], ids=["a dozen quotes", "one expiry"])
def test_few_quotes_are_not_overfitted(shape):
    strikes, expiries = shape
    quotes = synthetic(HESTON, strikes=2 * strikes - 1, expiries=expiries, noise=3e-3)
    kept = np.arange(len(quotes)) % (2 * strikes - 1) % 2 == 0
    fit, heston = wj.calibrate(quotes[kept], auto=True), wj.calibrate(quotes[kept], d=1)
    assert_sane(fit)
    assert fit.model.largest_d == 1
    assert fit.rmse <= 1.01 * heston.rmse
    assert rmse_on(fit.model, quotes[~kept]) < 1.15 * rmse_on(heston.model, quotes[~kept])


def test_hestons_own_quotes_are_fitted_exactly():
    fit = wj.calibrate(synthetic(HESTON, strikes=4, expiries=3), auto=True)
    assert isinstance(fit.model, wj.WishartSV)
    assert fit.rmse < 1e-7


def test_flat_vols_converge():
    fit = wj.calibrate(wj.Quotes([0.9, 1, 1.1], [[0.5], [1]], 0.2), auto=True)
    assert_sane(fit)
    assert fit.rmse < 1e-5


def test_the_choice_admits_that_two_quotes_decide_nothing():
    fit = wj.calibrate(wj.Quotes([0.95, 1], 0.1, [0.21, 0.2]), auto=True)
    assert "for 2 quotes at 1 expiry. That is too few to determine it" in fit.choice


def test_an_automatic_fit_reverts_where_hestons_does_not():
    runaway = wj.WishartSV(wj.Wishart([[0.01]], [[0.1]], [[0.1]], 0.3), [[-0.2]])
    assert_sane(wj.calibrate(synthetic(runaway, strikes=3, expiries=2, width=0.1), auto=True))


def test_a_sum_on_a_clock_is_recovered_with_a_part_frozen():
    fit = wj.calibrate(synthetic(DOUBLE), d=(1, 1), clock=True, frozen={"part1.R": -0.8})
    assert fit.rmse < 5e-5
    assert fit.model.model.parts[1].R[0, 0] == -0.8
    assert {"part0.R[0,0]", "part1.alpha"} <= set(fit.uncertainty().names)
    assert "part1.R[0,0]" not in fit.uncertainty().names


def test_the_standard_errors_of_a_clocked_sum_cover_the_truth():
    """The clock can make up for a change in the parameters, so it must not be taken as known."""
    exact, scores = synthetic(DOUBLE), []
    truth = {
        "part0.S0[0,0]": 0.04,
        "part0.Q[0,0]": 0.35,
        "part1.S0[0,0]": 0.01,
        "part1.Q[0,0]": 0.8,
    }
    for seed in range(6):
        noise = 2e-4 * np.random.default_rng(seed).normal(size=len(exact))
        quotes = dataclasses.replace(exact, implied_vol=exact.implied_vol + noise)
        found = wj.calibrate(quotes, start=DOUBLE, frozen={"part1.R": -0.8}).uncertainty()
        own = [found.names.index(name) for name in truth]
        scores.append((found.values[own] - list(truth.values())) / found.standard_errors[own])
    assert 0.2 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_a_frozen_clock_is_the_starts_own():
    start = wj.Clocked(wj.WishartSV.from_heston(0.03, 1, 0.05, 0.5, -0.5), [0.3, 0.7], [0.4, 0.6])
    fit = wj.calibrate(
        synthetic(wj.Clocked(HESTON, [0.3, 0.7], [0.4, 0.6])), start=start, frozen=["clock"]
    )
    assert fit.rmse < 1e-7
    assert fit.model.readings.tolist() == [0.4, 0.6]


def test_only_the_outer_of_two_clocks_is_frozen_or_fitted():
    start = wj.Clocked(wj.Clocked(HESTON, [0.2, 0.5], [0.4, 0.6]), [0.3, 1.0], [0.1, 1.5])
    model = wj.CalibrationLoop(synthetic(HESTON), optax.sgd(0.1), start=start, frozen=["clock"])
    model = model.model(model.init())
    assert (model.readings.tolist(), model.model.readings.tolist()) == ([0.1, 1.5], [0.4, 0.6])


def test_a_clock_alone_is_fitted():
    quotes = synthetic(wj.Clocked(HESTON, EXPIRIES, READINGS))
    fit = wj.calibrate(quotes, start=HESTON, clock=True, frozen=["S0", "M", "Q", "alpha", "R"])
    np.testing.assert_allclose(fit.model.readings, READINGS, atol=1e-7)
    assert str(fit.uncertainty()) == ""


def test_quotes_of_no_weight_do_not_steer_the_automatic_fit():
    own = synthetic(HESTON, strikes=4, expiries=3, noise=2e-3)
    columns = zip(
        (own.strike, own.maturity, own.implied_vol),
        ([100, 100], [0.01, 5], [0.9, 0.9]),
        strict=True,
    )
    both = wj.Quotes(*(np.append(*pair) for pair in columns), forward=100)
    fit = wj.calibrate(both, auto=True, weights=np.arange(14) < 12)
    np.testing.assert_allclose(fit.fitted[:12], wj.calibrate(own, auto=True).fitted, atol=1e-9)


def test_a_loop_of_ones_own_fits_a_sum_on_a_clock():
    loop = wj.CalibrationLoop(synthetic(DOUBLE), optax.adam(0.03), d=(1, 1), clock=True)
    state, errors = jax.lax.scan(lambda state, _: loop.step(state), loop.init(), length=900)
    assert errors[-1] < 0.002 < errors[0]
    last = float(loop.step(state)[1])
    assert rmse_on(loop.model(state), synthetic(DOUBLE)) == pytest.approx(last, rel=1e-5)


@pytest.mark.parametrize("options", [{"auto": True}, {"clock": True}, {"d": (2, 1)}])
def test_a_curve_takes_no_sum_or_clock(options):
    with pytest.raises(ValueError, match="option quotes"):
        wj.calibrate(wj.YieldCurve([1, 2], [0.02, 0.03]), **options)
