import numpy as np
import pytest
from asset_truth import (
    FORWARD,
    STOCHASTIC,
    NoVolOfVol,
    assert_matches_sample,
    black,
    conditioned,
    lognormal,
    simulated_assets,
)
from truth import assert_close, reference

import wishjax as wj
from wishjax._pricing.inversion import european

STRIKES = np.array([0.85, 1.0, 1.2])
SIGNS = np.array([[1], [-1]])


def payoffs(underlying):
    """Calls and puts at each strike, on each path."""
    return np.maximum(SIGNS[..., None] * (underlying - STRIKES[:, None]), 0)


def test_reference_characteristic_function():
    for case in reference("correlation"):
        rho = case["model"].pop("rho")
        model = wj.WishartCorrelation(wj.Wishart(**case["model"]), rho)
        assert_close(wj.charfn(model, case["u"], case["t"]), case["value"], 1e-10)


def test_each_asset_is_a_martingale():
    u = np.resize(-1j * np.eye(2), (7, 2))
    assert_close(wj.charfn(STOCHASTIC, u, 10.0), 1, 1e-13)


@pytest.mark.parametrize("asset", [0, 1])
def test_vanillas(asset):
    prices = wj.price(STOCHASTIC, STRIKES, 1.0, FORWARD[asset], call=SIGNS > 0, asset=asset)
    assert_matches_sample(prices, payoffs(simulated_assets()[:, asset]))
    model, covariance = lognormal((0.3, 0.2), 0.4, 2.0)
    truth = [black(1, strike, np.sqrt(covariance[asset, asset])) for strike in STRIKES]
    assert_close(wj.price(model, STRIKES, 2.0, asset=asset), truth, 1e-11)


def test_exchange():
    first, second = simulated_assets().T
    prices = wj.exchange_price(STOCHASTIC, 1.0, FORWARD, 0.9, SIGNS[:, 0] > 0)
    assert_matches_sample(prices, 0.9 * np.maximum(SIGNS * (first - second), 0))
    assert_close(
        wj.exchange_price(STOCHASTIC, 1, FORWARD[::-1], 0.9, assets=(1, 0)), prices[1], 1e-11
    )
    model, covariance = lognormal((0.3, 0.2), 0.4, 2.0)
    margrabe = black(*FORWARD, np.sqrt(covariance.trace() - 2 * covariance[0, 1]))
    assert_close(wj.exchange_price(model, 2.0, FORWARD), margrabe, 1e-11)


def test_exchange_between_two_of_three_assets():
    S0 = np.array([[0.09, 0.01, 0.02], [0.01, 0.16, -0.03], [0.02, -0.03, 0.04]])
    process = wj.Wishart(S0, -0.05 * np.eye(3), np.zeros((3, 3)), alpha=2.0)
    model = wj.WishartCorrelation(process, np.zeros(3))
    price = wj.exchange_price(model, 1.0, FORWARD, assets=(2, 1), method=NoVolOfVol())
    assert_close(price, black(*FORWARD, np.sqrt(0.26 * -np.expm1(-0.1) / 0.1)), 1e-11)


@pytest.mark.parametrize("weights", [None, [1.0, -0.5]])
def test_geometric_basket(weights):
    w = np.array(weights or [0.5, 0.5])
    prices = wj.geometric_basket_price(
        STOCHASTIC, STRIKES, 1.0, FORWARD, 1, SIGNS > 0, weights=weights
    )
    assert_matches_sample(prices, payoffs((simulated_assets() ** w).prod(-1)))
    model, covariance = lognormal((0.3, 0.2), 0.4, 2.0)
    variance = w @ covariance @ w
    mean = np.exp(w @ (np.log(FORWARD) - covariance.diagonal() / 2) + variance / 2)
    truth = [black(mean, strike, np.sqrt(variance)) for strike in STRIKES]
    prices = wj.geometric_basket_price(model, STRIKES, 2.0, FORWARD, weights=weights)
    assert_close(prices, truth, 1e-11)


def test_an_absurd_strike_does_not_excuse_a_calls_error(monkeypatch):
    """Far wings are priced again and converge, so the error of the first pass is kept here."""
    monkeypatch.setattr(european, "_with_wings", lambda *arguments: arguments[-2:])
    with pytest.warns(wj.AccuracyWarning, match="did not converge"):
        wj.exchange_price(STOCHASTIC, 1.0, [1, 1e30])
    with pytest.warns(wj.AccuracyWarning, match="did not converge"):
        wj.geometric_basket_price(STOCHASTIC, 1e30, 1.0)


def test_a_basket_without_a_mean_is_refused():
    with pytest.raises(ValueError, match=r"maturity must be short enough .* finite mean"):
        wj.geometric_basket_price(STOCHASTIC, 1.0, 10.0, weights=[-6, -6])


@pytest.mark.parametrize(
    ("product", "choose"), [(wj.best_of_price, np.max), (wj.worst_of_price, np.min)]
)
def test_best_and_worst_against_monte_carlo(product, choose):
    prices = product(STOCHASTIC, STRIKES, np.array([0, 1])[:, None, None], FORWARD, call=SIGNS > 0)
    assert_close(prices[0], payoffs(choose(FORWARD))[..., 0], 1e-15)
    assert_matches_sample(prices[1], payoffs(choose(simulated_assets(), -1)))
    with pytest.raises(ValueError, match="strike must be non-negative"):
        product(STOCHASTIC, -0.1, 1.0)


@pytest.mark.parametrize(("correlation", "t"), [(0.99, 0.02), (-0.5, 10.0)])
def test_best_and_worst_in_the_black_scholes_limit(correlation, t):
    model, covariance = lognormal((0.3, 0.2), correlation, t)
    strikes = [0.95, 1.0, 1.1]
    worst = [conditioned(lambda c, x, K=K: c(K) - c(max(x, K)), K, covariance) for K in strikes]
    best = [
        conditioned(lambda c, x, K=K: c(max(x, K)) + max(x - K, 0), K, covariance) for K in strikes
    ]
    assert_close(wj.worst_of_price(model, strikes, t, FORWARD, method=NoVolOfVol()), worst, 1e-11)
    assert_close(wj.best_of_price(model, strikes, t, FORWARD, method=NoVolOfVol()), best, 1e-11)
