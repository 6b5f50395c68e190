import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from product_truth import black, lewis, moment, two_factors
from scipy.stats import norm

import wishjax as wj
from wishjax._pricing import results

STRIKES = np.array([0.7, 1.0, 1.2])


def ode_calls(model, strike, t):
    return lewis(lambda z: moment(model, z, t), strike, 200)


@pytest.mark.parametrize("call", [True, False])
def test_black_scholes_convention(call):
    spot, strike, t = 100.0, np.array([60.0, 99.0, 100.0, 130.0]), np.array([[1 / 365], [2.0]])
    r, q, s, sign = 0.05, 0.02, 0.2 * np.sqrt(t), 1 if call else -1
    forward, discount = spot * np.exp((r - q) * t), np.exp(-r * t)
    g = wj.greeks(black(theta=0.04), strike, t, forward, discount, call, spot=spot)
    d = np.log(forward / strike) / s + s / 2
    shares = sign * np.exp(-q * t) * norm.cdf(sign * d)
    bonds = sign * strike * discount * norm.cdf(sign * (d - s))
    gamma = np.exp(-q * t) * norm.pdf(d) / (spot * s)
    expected = {
        "price": spot * shares - bonds,
        "delta": shares,
        "gamma": gamma,
        "theta": q * spot * shares - r * bonds - 0.02 * spot**2 * gamma,
        "rho": t * bonds,
        "vega": (-np.expm1(-1.5 * t) / 3 * spot**2 * gamma)[..., None, None],
    }
    for name, value in expected.items():
        assert_allclose(getattr(g, name), value, atol=1e-8, rtol=1e-9, err_msg=name)
    assert g.gamma.min() >= 0


def test_market_greeks_are_partial_derivatives():
    model, h = two_factors(), 1e-4
    g = wj.greeks(model, 50 * STRIKES, 1.0, 50.0, 0.9)
    forwards = 50 * np.array([[1 - h], [1], [1 + h]])
    down, level, up = 0.9 * forwards * ode_calls(model, 50 * STRIKES / forwards, 1.0)
    assert_allclose(g.price, level, atol=1e-9, rtol=0)
    assert_allclose(g.delta, (up - down) / (100 * h), atol=1e-7, rtol=0)
    assert_allclose(g.gamma, (up - 2 * level + down) / (50 * h) ** 2, atol=1e-7, rtol=0)
    sooner, later = (45 * ode_calls(model, STRIKES, 1 + x) for x in (-h, h))
    assert_allclose(g.theta, (sooner - later) / (2 * h), atol=1e-7, rtol=0)
    assert_allclose(g.rho, -level, atol=1e-9, rtol=0)


def assert_slopes_match_the_ode(model, leaves):
    g = wj.greeks(model, STRIKES, 1.0)
    assert jax.tree.structure(g.parameters) == jax.tree.structure(model)
    assert np.array_equal(g.vega, g.vega.mT)
    rng, (values, structure) = np.random.default_rng(3), jax.tree.flatten_with_path(model)
    for (path, value), slope in zip(values, jax.tree.leaves(g.parameters), strict=True):
        if path[-1].name not in leaves:
            continue
        step = 2e-5 * np.abs(value).max() * rng.uniform(-1, 1, value.shape)
        step = step + step.T if path[-1].name in ("S0", "Lambda") else step
        up, down = (
            structure.unflatten([x + sign * step if p == path else x for p, x in values])
            for sign in (1, -1)
        )
        change = (ode_calls(up, STRIKES, 1.0) - ode_calls(down, STRIKES, 1.0)) / 2
        predicted = (slope * step).reshape(3, -1).sum(1)
        assert_allclose(predicted, change, rtol=1e-6, atol=1e-14, err_msg=path[-1].name)


def test_every_parameter():
    names = "S0", "M", "Q", "alpha", "R", "intensity", "mean", "std", "Lambda"
    assert_slopes_match_the_ode(two_factors(), names)


def test_a_large_alpha_keeps_its_own_sensitivity():
    process = wj.Wishart([[0.04]], [[-0.75]], [[0.005]], alpha=3000.0)
    model = wj.WishartSV(process, [[-0.7]], jumps=black().jumps)
    assert_slopes_match_the_ode(model, ("Q", "alpha"))


def test_errors_and_shapes():
    g, error = wj.greeks(black(), STRIKES, [[0.5], [1.0]], spot=[[[1.0]]], return_error=True)
    assert g.price.shape == error.rho.shape == (1, 2, 3)
    assert g.parameters.R.shape == error.vega.shape == (1, 2, 3, 1, 1)
    assert all(x.min() >= 0 and x.max() < 1e-8 for x in jax.tree.leaves(error))


def test_missing_the_aim_warns(monkeypatch):
    wj.greeks(black(), STRIKES, 1.0)
    monkeypatch.setattr(results, "precision", lambda dtype: 1e-30)
    with pytest.warns(wj.AccuracyWarning, match="3 of 3 Greeks"):
        wj.greeks(black(), STRIKES, 1.0)


def test_an_absurd_strike_does_not_excuse_a_calls_error():
    with pytest.warns(wj.AccuracyWarning, match="1 of 3 Greeks"):
        wj.greeks(black(), [0.7, 1.0, 1e30], 1.0)


@pytest.mark.parametrize("name", ["strike", "maturity", "forward", "spot"])
def test_bad_input(name):
    with pytest.raises(ValueError, match=f"{name} must be positive"):
        wj.greeks(black(), **{"strike": 1.0, "maturity": 1.0, name: 0.0})
