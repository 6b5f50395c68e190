import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from product_truth import (
    bates,
    black,
    contour,
    exponent,
    mean_root,
    three_assets,
    total_variance,
    two_factors,
)
from scipy.integrate import solve_ivp
from scipy.stats import ncx2, poisson

import wishjax as wj

STRIKES = np.array([0.0, 0.02, 0.05, 0.08, 0.3])
MEAN_SQUARE = 0.1**2 + 0.15**2


def average_state(process, t):
    M, b = np.asarray(process.M), np.asarray(process.drift)

    def slope(_, y):
        S = y[: M.size].reshape(M.shape)
        return np.append(b + M @ S + S @ M.T, S)

    y = solve_ivp(slope, (0, t), np.append(process.S0, 0 * M), "DOP853", rtol=1e-13, atol=1e-15).y
    return y[M.size :, -1].reshape(M.shape) / t


def laplace(model, s, t, asset):
    """E exp(−sV) by the ODE."""
    y = s[:, None, None] / t
    if asset is not None:
        return np.exp(exponent(model.process, t, v=y * np.diag(np.eye(3)[asset])))
    jump = np.exp(-0.01 * y / (1 + 0.045 * y)) / np.sqrt(1 + 0.045 * y) - 1
    v = y - jump * np.asarray(model.jumps.Lambda)
    return np.exp(exponent(model.process, t, v=v) + 0.3 * t * jump[:, 0, 0])


def test_variance_swap_counts_squared_jumps():
    model = two_factors()
    states = np.array([model.process.S0, average_state(model.process, 1.5)])
    intensity = 0.3 + (states * np.asarray(model.jumps.Lambda)).sum((1, 2))
    expected = np.trace(states, axis1=1, axis2=2) + intensity * MEAN_SQUARE
    assert_allclose(wj.variance_swap(model, [0.0, 1.5]), expected, rtol=1e-12)


def test_covariance_swap():
    model = three_assets()
    process = model.process
    swaps, slopes = jax.jvp(
        lambda t: wj.covariance_swap(model, t), (np.array([0.0, 1.5]),), (np.ones(2),)
    )
    assert_allclose(swaps, [process.S0, average_state(process, 1.5)], rtol=1e-11)
    turn = np.asarray(process.M) @ process.S0
    assert_allclose(slopes[0], (process.drift + turn + turn.T) / 2, rtol=1e-12)


@pytest.mark.parametrize(("model", "asset"), [(bates(sigma=0.3), None), (three_assets(), 1)])
def test_against_the_ode_on_the_damped_side(model, asset):
    s, weights = contour(10.0, 8000, width=80.0)
    puts = (np.exp(STRIKES[:, None] * s) @ (weights * laplace(model, s, 1.0, asset) / s**2)).real
    prices = wj.variance_option_price(model, STRIKES, 1.0, 0.9, False, asset=asset)
    assert_allclose(prices, 0.9 * puts, atol=2e-11, rtol=0)
    root = mean_root(lambda s: laplace(model, s, 1.0, asset))
    assert_allclose(wj.volatility_swap(model, 1.0, asset=asset), root, atol=1e-10, rtol=0)


def test_against_monte_carlo():
    rng, paths, steps = np.random.default_rng(5), 100_000, 40
    decay = np.exp(-1.5 / steps)
    unit, v, total = 0.36 * (1 - decay) / 6, np.full(paths, 0.04), 0
    for _ in range(steps):
        v, last = unit * rng.noncentral_chisquare(4 * 0.075 / 0.36, v * decay / unit), v
        total = total + (v + last) / (2 * steps)
    owner = np.repeat(np.arange(paths), rng.poisson(0.3 + 20 * total))
    total += np.bincount(owner, rng.normal(-0.1, 0.15, owner.size) ** 2, paths)
    samples = np.array([np.sqrt(total), *np.maximum(total - STRIKES[:, None], 0)])
    model = bates(slope=20.0)
    exact = np.append(wj.volatility_swap(model, 1.0), wj.variance_option_price(model, STRIKES, 1.0))
    assert np.all(abs(exact - samples.mean(1)) < 4 * samples.std(1) / np.sqrt(paths))


@pytest.mark.parametrize("t", [1 / 52, 2.0])
@pytest.mark.parametrize("rate", [0.0, 0.8])
def test_deterministic_diffusion_leaves_a_chi_square_mixture(t, rate):
    floor, unit, n = total_variance(t) / t, 0.15**2 / t, np.arange(1, 40)[:, None]
    strike = np.append(STRIKES, floor)
    x, shift = (strike - floor) / unit, n * (0.1 / 0.15) ** 2
    tails = n * ncx2.sf(x, n + 2, shift) + shift * ncx2.sf(x, n + 4, shift)
    calls = unit * (poisson.pmf(n, rate * t) * (tails - x * ncx2.sf(x, n, shift))).sum(0)
    calls += np.exp(-rate * t) * np.maximum(floor - strike, 0)
    prices, error = wj.variance_option_price(black(rate=rate), strike, t, return_error=True)
    assert np.all(abs(prices - calls) <= 2 * error + 1e-13)
    assert error.max() < 1e-9
    assert prices.min() >= 0


def test_volatility_swap_of_a_deterministic_variance():
    t = np.array([1e-3, 1.0, 30.0])
    assert_allclose(wj.volatility_swap(black(), t), np.sqrt(total_variance(t) / t), rtol=1e-10)
    nothing = black(v0=0.0, theta=0.0)
    assert wj.volatility_swap(nothing, 1.0) == 0
    assert wj.variance_option_price(nothing, 0.04, 1.0, call=False) == 0.04


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wj.variance_swap(bates(), -1.0), "maturity must be non-negative"),
        (lambda: wj.variance_swap(three_assets(), 1.0), "asset must be"),
        (lambda: wj.covariance_swap(bates(), 1.0), "model must be a WishartCorrelation"),
        (lambda: wj.volatility_swap(bates(), 0.0), "maturity must be positive"),
        (lambda: wj.variance_option_price(bates(), -0.1, 1.0), "strike must be non-negative"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
