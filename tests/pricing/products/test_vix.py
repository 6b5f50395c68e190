import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from product_truth import (
    bates,
    black,
    exponent,
    flow,
    gauss,
    mean_root,
    three_assets,
    tilt,
    two_factors,
)
from scipy.stats import ncx2

import wishjax as wj
from wishjax._pricing.inversion.vix_grid import vix_grid
from wishjax._pricing.laws import quadratic_form

STRIKES = np.array([0.0, 0.1, 0.2, 0.25, 0.6])


def log_contract(model, window=30 / 365, asset=None):
    """(B, floor) with VIX² = Tr[BS] + floor, from the slope of log E Xᶻ at z = 0."""
    M, v, rate = tilt(model, 1e-6j, asset)
    psi, phi = flow(model.process, window, v=v, M=M)
    return 2e6 * psi.imag / window, 2e6 * (phi - rate * window).imag / window


def chi_square_calls(model, strike, t, window=30 / 365):
    """∫ P(VIX > x) dx above the strike, for one factor."""
    B, floor = log_contract(model, window)
    kappa, A, b, v0 = (x.item() for x in (-2 * model.process.M, *_scalars(model.process)))
    unit, low = -A * np.expm1(-kappa * t) / kappa, np.maximum(strike, np.sqrt(floor))[:, None]
    y, weights = gauss(np.r_[0, 2.0 ** np.arange(-36, -6), np.arange(1, 256) / 64])
    x = ((low + y) ** 2 - floor) / (B.item() * unit)
    return ncx2.sf(x, b / A, v0 * np.exp(-kappa * t) / unit) @ weights + low[:, 0] - strike


def _scalars(process):
    return process.A, process.b, process.S0


@pytest.mark.parametrize("t", [1 / 52, 0.5, 5.0])
@pytest.mark.parametrize("model", [bates(), bates(sigma=1.5, rate=0.0, slope=0.0)])
def test_one_factor_is_a_noncentral_chi_square(model, t):
    calls = chi_square_calls(model, STRIKES, t, 0.25)
    prices = wj.vix_option_price(model, STRIKES, t, 0.9, [[True], [False]], window=0.25)
    assert_allclose(prices, 0.9 * np.array([calls, calls - calls[0] + STRIKES]), atol=1e-10, rtol=0)
    assert_allclose(wj.vix_future(model, t, window=0.25), calls[0], atol=1e-10, rtol=0)


def test_three_assets_against_the_ode():
    model, t = three_assets(), 0.4
    B, floor = log_contract(model, asset=1)

    def laplace(s):
        return np.exp(exponent(model.process, t, w=s[:, None, None] * B) - s * floor)

    assert_allclose(wj.vix_future(model, t, asset=1), mean_root(laplace), atol=1e-10, rtol=0)
    # Calls replicate exp(−20·VIX²).
    strike, weights = gauss(np.array([0, np.sqrt(floor), 0.25, 0.8]))
    curvature = (1600 * strike**2 - 40) * np.exp(-20 * strike**2)
    replica = 1 + (weights * curvature) @ wj.vix_option_price(model, strike, t, asset=1)
    assert_allclose(replica, laplace(np.array([20.0]))[0], atol=1e-7)


@pytest.mark.parametrize(("model", "t"), [(bates(), 0.0), (black(rate=0.5, slope=3.0), 0.7)])
def test_a_known_index_gives_the_intrinsic_value(model, t):
    B, floor = log_contract(model)
    index = np.sqrt(B.item() * (0.05 - 0.01 * np.exp(-1.5 * t)) + floor)
    strike = np.append(STRIKES, index)
    assert_allclose(wj.vix_future(model, t), index, atol=1e-11, rtol=0)
    prices = wj.vix_option_price(model, strike, t)
    assert_allclose(prices, np.maximum(index - strike, 0), atol=1e-10, rtol=0)


def test_traced_derivatives():
    @jax.jit
    def moved(x, direction):
        def prices(x):
            return wj.vix_option_price(bates(v0=x[0], sigma=x[1]), STRIKES[:, None] + x[2], x[3:])

        return jax.jvp(prices, (x,), (direction,))

    def truth(x):
        return chi_square_calls(bates(v0=x[0], sigma=x[1]), STRIKES + x[2], x[3])

    x, direction = np.array([0.04, 0.6, 0.01, 0.5, -1.0]), np.array([0.1, -1.0, 0.2, 2.0, 0.0])
    prices, slopes = moved(x, direction)
    assert_allclose(prices[:, 0], truth(x), atol=1e-10, rtol=0)
    difference = (truth(x + 1e-5 * direction) - truth(x - 1e-5 * direction)) / 2e-5
    assert_allclose(slopes[:, 0], difference, atol=1e-7, rtol=0)
    assert np.isnan(prices[:, 1]).all()

    # With sigma = 0 the future is the root of a linear function of v0.
    prices, slopes = moved(np.array([0.04, 0.0, 0.0, 0.5, 1.0]), np.eye(5)[0])
    B, _ = log_contract(bates())
    assert_allclose(slopes[0, 0], B.item() * np.exp(-0.75) / (2 * prices[0, 0]), rtol=1e-10)

    # The future's slope in maturity at 0 includes the convexity of the root.
    slope = moved(np.array([0.04, 0.6, 0.0, 0.0, 1.0]), np.eye(5)[3])[1][0, 0]
    today, soon = wj.vix_future(bates(), [0.0, 1e-5])
    assert_allclose(slope, (soon - today) / 1e-5, rtol=1e-4)


def test_the_closed_form_is_the_route_of_a_general_drift():
    t, model = np.array([[1 / 52], [1.0]]), two_factors()
    expected = wj.vix_option_price(two_factors(b=model.process.drift), STRIKES, t)
    assert_allclose(wj.vix_option_price(model, STRIKES, t), expected, atol=1e-10, rtol=0)


def test_slopes_of_three_factors_where_eigenvalues_meet():
    z, rng = np.array([0.5 + 1j, 3 + 40j]), np.random.default_rng(0)
    x = np.array([np.diag([1.0, 1.0, 0.5]), 0.1 * np.eye(3), np.full((3, 3), 0.02)])
    step = rng.normal(size=x.shape)
    step += step.swapaxes(1, 2)
    f = jax.jit(lambda x: quadratic_form.exponent(z, np.asarray(2.5), *x))
    difference = (f(x + 1e-6 * step) - f(x - 1e-6 * step)) / 2e-6
    assert_allclose(jax.jvp(f, (x,), (step,))[1], difference, rtol=1e-7)


def fitted_like(rng):
    """Alpha at its bound, Q and S0 nearly singular, and a fast part with a tiny alpha."""
    u, v = rng.normal(size=(2, 2))
    S0, Q = 0.01 * np.outer(u, u) + 1e-7 * np.eye(2), [0.2 * v, 1e-3 * u]
    M = [[-rng.uniform(0.05, 2), 0], [rng.normal(), -rng.uniform(1, 10)]]
    jumps = wj.Jumps(rng.uniform(0, 0.3), -0.1, 0.1)
    slow = wj.WishartSV(wj.Wishart(S0, M, Q, 1.001), -0.6 * np.eye(2), jumps=jumps)
    fast = wj.Wishart([[rng.uniform(0, 0.01)]], [[-15.0]], [[rng.uniform(1, 3)]], 0.05)
    return wj.Sum(slow, wj.WishartSV(fast, [[-0.7]]))


def test_fitted_like_models_on_the_fixed_grid_and_above_their_intrinsic_value():
    rng, t, window = np.random.default_rng(0), np.array([7, 30, 120, 365]) / 365, 30 / 365

    @jax.jit
    def grid(model, step, strike):
        return jax.jvp(lambda x: vix_grid(x, t, t + window, window, strike), (model,), (step,))

    for _ in range(8):
        model = fitted_like(rng)
        future = np.asarray(wj.vix_future(model, t))
        strike = future[:, None] * np.geomspace(0.1, 5, 16)
        calls = wj.vix_option_price(model, strike, t[:, None])
        assert (calls >= np.maximum(future[:, None] - strike, 0)).all()

        step = jax.tree.map(lambda x: x * rng.normal(), model)
        found, slopes = grid(model, step, strike)
        assert_allclose(found[0], future, atol=1e-6, rtol=0)
        assert_allclose(found[1], calls, atol=1e-6, rtol=0)
        moved = (jax.tree.map(lambda x, y, h=h: x + h * y, model, step) for h in (1e-5, -1e-5))
        up, down = (wj.vix_option_price(each, strike, t[:, None]) for each in moved)
        assert_allclose(slopes[1], (up - down) / 2e-5, atol=2e-4, rtol=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"window": 0.0}, "window must be positive"),
        ({"window": [0.1, 0.2]}, "window must be a single number"),
        ({"maturity": -1.0}, "maturity must be non-negative"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        wj.vix_future(bates(), **{"maturity": 1.0} | arguments)
