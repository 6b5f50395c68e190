"""Simulated rates: the deflator, bonds on each path, and swaptions against their formula."""

import jax
import numpy as np
import pytest
import rate_truth
import swaption_truth as truth
from scipy.stats import norm
from swaption_truth import CURVE, SMILING, SMILING_ALONE

import wishjax as wj

MODEL = wj.Clocked(wj.Sum(SMILING, SMILING_ALONE), [1.0, 10.0], [0.7, 6.0])
TIMES, PATHS, LIVES = np.array([1.0, 30.0]), 20_000, np.arange(1.0, 31)


def simulated(model):
    paths = wj.simulate(model, TIMES, PATHS, key=jax.random.key(0), steps=[8, 100])
    bonds = wj.path_bond_price(model, paths, LIVES, curve=CURVE)
    return np.asarray(wj.deflator(model, paths, curve=CURVE)), np.asarray(bonds)


@pytest.fixture(scope="module")
def sample():
    return simulated(MODEL)


def assert_mean(values, expected):
    assert (abs(values.mean(0) - expected) < 4 * values.std(0) / np.sqrt(len(values))).all()


def test_deflated_bonds_have_todays_prices(sample):
    for deflator, bonds in (sample, simulated(rate_truth.cir_model(*rate_truth.CIR))):
        assert_mean(deflator, truth.discount(TIMES))
        assert_mean(deflator[..., None] * bonds, truth.discount(TIMES[:, None] + LIVES))


@pytest.mark.parametrize("index", [0, 1])
@pytest.mark.parametrize("offset", [-0.02, 0.0, 0.02])
def test_swaptions_match_the_paths(sample, index, offset):
    expiry, deflator, bonds = TIMES[index], sample[0][:, index], sample[1][:, index]
    strike = float(wj.swap_rate(CURVE, expiry, 30)) + offset
    coupons = strike + (LIVES == 30)
    # A receiver's deflated payoff has too heavy a tail for a sample mean, so this is a payer.
    swap, terms = deflator * (1 - bonds @ coupons), (MODEL, strike, expiry, 30)
    assert_mean(np.maximum(swap, 0), wj.swaption_price(*terms, curve=CURVE))

    # The formula exercises by a weighted mean of the log bonds. What that loses against exercising
    # rightly is measured on the same paths, far more precisely than the price itself.
    weights = coupons * truth.discount(expiry + LIVES) * np.exp(-offset * LIVES)
    order = np.argsort(np.log(bonds) @ weights)
    loss = (np.maximum(swap, 0).sum() - np.cumsum(swap[order]).max()) / PATHS
    spread = float(wj.swaption_vol(*terms, curve=CURVE)) * np.sqrt(expiry)
    vega = truth.annuity(expiry, 30) * np.sqrt(expiry) * norm.pdf(offset / spread)
    assert loss / vega < 0.1e-4


def test_paths_of_another_model_and_controls_on_assets_are_refused():
    paths = wj.simulate(MODEL, TIMES, PATHS, key=jax.random.key(0), steps=1)
    assert paths.log_return is None
    assert [Y.shape[-1] for Y in paths.factors] == [2, 1]
    with pytest.raises(ValueError, match="paths must be those of this model"):
        wj.deflator(SMILING, paths, curve=CURVE)
    with pytest.raises(ValueError, match="this model has none"):
        wj.monte_carlo(MODEL, abs, TIMES, key=jax.random.key(0), steps=1, control=True)
