import itertools

import jax
import numpy as np
import pytest
from samples import random_model, two_factor, volatility_model
from scipy.integrate import quad
from scipy.stats import norm, poisson
from truth import assert_close, reference

import wishjax as wj

heston = wj.WishartSV.from_heston


def black(k, s, call=True):
    sign = np.where(call, 1, -1)
    d = -np.log(k) / s + s / 2
    return sign * (norm.cdf(sign * d) - k * norm.cdf(sign * (d - s)))


def heston_otm(parameters, strike, t, a=0.5):
    """The textbook transform, integrated by QUADPACK's Fourier rule along Re z = a."""
    v0, kappa, theta, sigma, rho = parameters
    k = np.log(strike)

    def f(u):
        z = a + 1j * u
        beta = kappa - rho * sigma * z
        root = np.sqrt(beta**2 + sigma**2 * (z - z * z))
        g, decay = (beta - root) / (beta + root), np.exp(-root * t)
        level = kappa * theta * ((beta - root) * t - 2 * np.log((1 - g * decay) / (1 - g)))
        state = v0 * (beta - root) * (1 - decay) / (1 - g * decay)
        return np.exp((level + state) / sigma**2) / (z * (z - 1))

    edges, size = np.append(0, 2.0 ** np.arange(-1, 24)), abs(f(0))
    total = sum(
        quad(
            lambda u, p=part: p(f(u)), *ends, weight=weight, wvar=k, epsabs=1e-13 * size, limit=999
        )[0]
        for ends in itertools.pairwise(edges)
        for part, weight in ((np.real, "cos"), (np.imag, "sin"))
    )
    return np.exp((1 - a) * k) * total / np.pi + (min(strike, 1) if 0 < a < 1 else 0)


def test_reference_prices():
    for case in reference("prices"):
        model = volatility_model(case["model"])
        value, error = wj.price(model, case["strike"], case["t"], return_error=True)
        assert_close(value, case["call"], 1e-10)
        assert error.max() < 1e-10


def test_published_figures():
    lewis = heston(0.04, 4.0, 0.25, 1.0, -0.5)
    found = wj.price(lewis, [[80], [120]], 1, 100 * np.exp(-0.01), np.exp(-0.01), [True, False])
    expected = [[26.774758743998854, 7.958878113256768], [9.024913483457836, 29.81102620268247]]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11)
    kahl_jaeckel = heston(0.16, 1.0, 0.16, 2.0, -0.8)
    assert wj.price(kahl_jaeckel, 200, 10, 100) == pytest.approx(4.95212, abs=1e-5)
    assert wj.price(two_factor(), 1, 1) == pytest.approx(0.191575, abs=1e-5)


def test_quantlibs_bates_engine():
    """QuantLib 1.44, BatesEngine with a relative tolerance of 1e-13."""
    model = heston(0.04, 1.5, 0.06, 0.8, -0.7, jumps=wj.Jumps(0.3, -0.1, 0.2))
    expected = [0.31555181981833946, 0.08581666328582072, 0.006479979946591705]
    assert_close(wj.price(model, [0.7, 1, 1.3], 1), expected, 1e-11)


def test_short_maturities():
    model = heston(0.04, 1.5, 0.04, 0.3, -0.7)
    found = wj.price(model, 100, 0.02, 100 * np.exp(0.001), np.exp(-0.001))
    assert found == pytest.approx(1.1775, abs=5e-5)
    assert 0 <= wj.price(model, 2, 1 / 365) < 1e-30
    strike = np.array([0, 0.5, 1, 2])
    np.testing.assert_array_equal(wj.price(model, strike, 0), np.maximum(1 - strike, 0))
    np.testing.assert_array_equal(wj.price(model, strike, 0, call=False), np.maximum(strike - 1, 0))
    assert wj.price(model, 0, 1, 3, 0.5) == 1.5
    assert wj.price(model, [], 1).shape == (0,)


@pytest.mark.parametrize("kappa", [0, 1.5])
def test_no_vol_of_vol_is_black(kappa):
    strike, t = np.array([0.5, 0.9, 1, 1.3]), np.array([[1e-5], [0.1], [1], [20]])
    variance = 0.09 * t - 0.05 * (-np.expm1(-kappa * t) / kappa if kappa else t)
    found = wj.price(heston(0.04, kappa, 0.09, 0, -0.7), strike, t)
    assert_close(found, black(strike, np.sqrt(variance)), 1e-12)


def test_no_vol_of_vol_with_jumps_is_merton():
    strike, n = np.array([0.3, 0.9, 1, 1.3]), np.arange(60)[:, None]
    model = heston(0.0004, 1, 0.0004, 0, 0, jumps=wj.Jumps(3, -0.2, 0.01))
    growth = -0.2 + 0.01**2 / 2
    forward = np.exp(n * growth - 3 * np.expm1(growth))
    calls = forward * black(strike / forward, np.sqrt(0.0004 + n * 0.01**2))
    assert_close(wj.price(model, strike, 1), (poisson.pmf(n, 3) * calls).sum(0), 1e-11)


@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
@pytest.mark.parametrize(
    "parameters",
    [(0.04, 0.1, 0.04, 2, -0.7), (1e-3, 0.1, 1e-3, 2, 0.5), (0.04, 0.5, 0.04, 1, -0.999)],
)
def test_slowly_decaying_transforms_plain_and_traced(parameters):
    strike, t = np.array([0.7, 0.99, 1.02]), np.array([[1 / 52], [5]])
    expected = [[heston_otm(parameters, k, s) for k in strike] for s in t[:, 0]]
    for price in (wj.price, jax.jit(wj.price)):
        assert_close(price(heston(*parameters), strike, t, 1.0, 1.0, strike > 1), expected, 1e-10)


def test_published_far_wings():
    case = reference("published")["heston_far_wings"]
    t, expected = np.array(case["T_days"])[:, None] / 365, np.array(case["otm_prices"])
    forward = np.exp((case["r"] - case["q"]) * t)
    strike = forward * np.exp(-np.array(case["moneyness"]) * np.sqrt(case["params"]["theta"] * t))
    model = heston(**case["params"])
    found = wj.price(model, strike, t, forward, np.exp(-case["r"] * t), strike > forward)
    assert (found >= 0).all()
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-18)


@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
@pytest.mark.parametrize(("strike", "t", "a"), [(1.45, 0.1, 55), (0.4, 0.1, -25), (8, 1, 12)])
def test_far_wings_of_two_equal_factors_are_hestons(strike, t, a):
    eye = np.eye(2)
    model = two_factor(S0=0.02 * eye, M=-1.25 * eye, Q=0.375 * eye, alpha=1.2, R=-0.6 * eye)
    expected = heston_otm((0.04, 2.5, 2.4 * 0.375**2 / 2.5, 0.75, -0.6), strike, t, a)
    assert 1e-14 < expected < 1e-7
    assert wj.price(model, strike, t, call=strike > 1) == pytest.approx(expected, rel=1e-6, abs=0)


def test_every_strike_of_a_normal_tail_has_its_relative_accuracy():
    """No one contour suits such a tail, and the transform's rounding exceeds the quadrature's."""
    rng, t = np.random.default_rng(0), np.array([[0.02], [1], [4]])
    for alpha in np.geomspace(1, 999, 20).repeat(2):
        S0, speed = rng.uniform(0.002, 0.05, 2), 10 ** rng.uniform(-1, 1.3, 2)
        model = two_factor(S0=np.diag(S0), M=np.diag(-speed / 2), Q=1e-13 * np.eye(2), alpha=alpha)
        s = np.sqrt(-np.expm1(-speed * t) @ (S0 / speed))[:, None]
        strike = np.exp(s * rng.choice([-1, 1], 24) * np.r_[rng.uniform(4.5, 6, 12), 1:13])
        found = wj.price(model, strike, t, call=strike > 1)
        np.testing.assert_allclose(found, black(strike, s, strike > 1), rtol=1e-6)


def test_random_surfaces_are_free_of_arbitrage():
    rng = np.random.default_rng(0)
    strike, t = np.linspace(0.4, 2, 32), np.array([[0.01], [0.1], [1], [5]])
    for _ in range(10):
        calls = np.asarray(wj.price(random_model(rng, 2), strike, t))
        assert (calls >= np.maximum(1 - strike, 0)).all()
        assert np.diff(calls, 2).min() > -1e-11
        assert np.diff(calls, axis=0).min() > -1e-11


def test_unconverged_prices_are_never_silent():
    """Pure jumps of one size: the law is a lattice, and its transform does not decay."""
    model = heston(0, 1, 0, 0, 0, jumps=wj.Jumps(3, -0.2, 0))
    with pytest.warns(wj.AccuracyWarning, match="did not converge"):
        wj.price(model, 1, 1)
    value, error = wj.price(model, 1, 1, return_error=True)
    n = np.arange(60)
    truth = poisson.pmf(n, 3) @ np.maximum(np.exp(-0.2 * n - 3 * np.expm1(-0.2)) - 1, 0)
    assert abs(value - truth) < error
    assert np.isnan(jax.jit(wj.price)(model, 1.0, 1.0))


def test_noise_is_not_passed_off_as_a_price():
    strike, t = np.array([0.5, 0.7, 1.5]), np.array([[0.01], [0.02]])
    found = jax.jit(wj.price)(heston(0.04, 1.5, 0.04, 0.3, -0.7), strike, t, 1.0, 1.0, strike > 1)
    assert not found.any()
    with pytest.warns(wj.AccuracyWarning, match="did not converge"):
        wj.price(heston(0.04, 0.5, 0.04, 1, 0.5), 1e30, 30)


def test_constant_maturities_are_shared_under_jit():
    rng = np.random.default_rng(1)
    strike, t = rng.uniform(0.7, 1.3, 40), rng.choice([0, 0.5, 2], 40)
    found = jax.jit(lambda: wj.price(two_factor(), strike, t, call=False))()
    assert_close(found, np.asarray(wj.price(two_factor(), strike, t, call=False)), 1e-12)
