import jax
import numpy as np
import pytest
from asset_truth import (
    FORWARD,
    STOCHASTIC,
    NoVolOfVol,
    assert_matches_sample,
    conditioned,
    lognormal,
    simulated_assets,
)
from scipy.special import loggamma
from truth import assert_close

import wishjax as wj
from wishjax._pricing.inversion import corners

_PROCESS = lognormal((0.3, 0.2), 0.4, 1.0)[0].process


def exact(strike, covariance):
    return conditioned(lambda call, x: call(x + strike), strike, covariance)


@pytest.mark.parametrize(
    ("vols", "correlation", "t", "strikes"),
    [
        ((0.3, 0.2), 0.4, 1.0, [-0.3, -0.01, 0.05, 1.0]),
        ((0.2, 0.2), 0.999, 1 / 365, [0.049, 0.05, 0.051]),
        ((0.6, 0.4), -0.9, 30.0, [0.1, 5.0]),
    ],
)
def test_black_scholes_limit(vols, correlation, t, strikes):
    model, covariance = lognormal(vols, correlation, t)
    prices, errors = wj.spread_price(
        model, strikes, t, FORWARD, method=NoVolOfVol(), return_error=True
    )
    assert errors.max() < 5e-10
    truth = [exact(strike, covariance) for strike in strikes]
    assert np.all(np.abs(prices - np.array(truth)) < np.minimum(errors, 1e-11) + 1e-12)


def test_calls_and_puts_against_monte_carlo():
    first, second = simulated_assets().T
    strike, sign = np.array([0.02, 0.1, 0.3]), np.array([[1], [-1]])
    payoffs = 0.9 * np.maximum(sign[..., None] * (second - first - strike[:, None]), 0)
    prices = wj.spread_price(STOCHASTIC, strike, 1.0, FORWARD[::-1], 0.9, sign > 0, assets=(1, 0))
    assert_matches_sample(prices, payoffs)


@pytest.mark.parametrize("strike", [0.0, -0.1])
def test_gradients_pass_through_zero_strike(strike):
    def truth(x):
        return x[3] * exact(x[0], x[2] * lognormal((0.3, 0.2), 0.4, x[1])[1])

    x = np.array([strike, 1.0, 1.0, 0.9])
    value, gradient = _value_and_gradient(x)
    assert_close(value, truth(x), 1e-11)
    assert_close(gradient, [(truth(x + h) - truth(x - h)) / 2e-5 for h in 1e-5 * np.eye(4)], 1e-8)


def test_traced_bad_input_gives_nan():
    assert np.isnan(_value_and_gradient(np.array([0.1, -1.0, 1.0, 0.9]))[0])


@jax.jit
@jax.value_and_grad
def _value_and_gradient(x):
    strike, t, variance, discount = x
    process = wj.Wishart(variance * _PROCESS.S0, _PROCESS.M, _PROCESS.Q, alpha=2.0)
    model = wj.WishartCorrelation(process, [0.0, 0.0])
    return wj.spread_price(model, strike, t, FORWARD, discount, method=NoVolOfVol())


def test_expired_options_and_empty_batches():
    strike, sign = np.array([-2, -0.5, 0, 1e-9, 0.02, 0.5]), np.array([[1], [-1]])
    prices = wj.spread_price(STOCHASTIC, strike, 0, FORWARD, call=sign > 0)
    assert_close(prices, np.maximum(sign * (0.05 - strike), 0), 1e-15)
    assert wj.spread_price(STOCHASTIC, [], 1.0).shape == (0,)


def test_gamma_function_has_a_continuous_exponent():
    z = np.array([[1 / 3], [2 / 3]]) + 1j * np.linspace(-40, 40, 801)
    exponent, divisor = jax.jit(corners._gamma)(z)
    assert_close(np.exp(exponent - loggamma(z)) / divisor, 1, 2e-13)
    assert np.abs(np.diff(exponent.imag)).max() < 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"assets": (0, 0)}, "assets must be two different integers from 0 to 1"),
        ({"assets": (0, 2)}, "assets must be two different"),
        ({"assets": 1}, "assets must be two different"),
        ({"forward": [1, 1, 1]}, r"forward must have shape \(..., 2\)"),
        ({"forward": [1, -1]}, "forward must be positive"),
        ({"strike": np.nan}, "strike must be finite"),
        ({"strike": [0, 1], "maturity": [1, 2, 3]}, "must broadcast"),
        ({"model": STOCHASTIC.process}, "model must be a WishartCorrelation"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        wj.spread_price(**{"model": STOCHASTIC, "strike": 0.1, "maturity": 1.0} | arguments)
