import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from product_truth import bates, black, contour, merton_terms, moment, three_assets, total_variance
from scipy.stats import norm

import wishjax as wj

TIMES = np.array([[1 / 365], [0.5], [10.0]])


def test_black_limit_holds_twenty_deviations_out():
    s, sign = np.sqrt(total_variance(TIMES)), np.array([[[1]], [[-1]]])
    x = np.array([-20, -1, 0, 0.5, 8])
    strike = 90 * np.exp(x * s - s * s / 2)
    market = black(), strike, TIMES, 90.0
    cash, share = (wj.digital_price(*market, 0.9, sign > 0, pays=p) for p in ("cash", "share"))
    assert_allclose(cash, 0.9 * norm.sf(sign * x) + 0 * s, rtol=1e-9)
    assert_allclose(share, 81 * norm.sf(sign * (x - s)), rtol=1e-9)
    assert_allclose(wj.density(*market), norm.pdf(x) / (s * strike), rtol=1e-9)
    variance = 0.05 - 0.01 * np.exp(-1.5 * TIMES)
    assert_allclose(wj.local_vol(*market), np.sqrt(variance) + 0 * x, rtol=1e-9)


def test_merton_series():
    strike, model = np.array([0.1, 0.9, 1.0, 1.1, 4.0]), black(rate=0.8)

    def series(t):
        weight, mean, variance = merton_terms(t, 0.8)
        s, forward = np.sqrt(variance), np.exp(mean + variance / 2)
        x, sign = (np.log(strike) - mean) / s, np.where(strike >= 1, 1, -1)
        otm = sign * (forward * norm.sf(sign * (x - s)) - strike * norm.sf(sign * x))
        return [(weight * y).sum(0) for y in (otm, norm.sf(x), norm.pdf(x) / (s * strike))]

    _, digital, density = series(TIMES)
    assert_allclose(wj.digital_price(model, strike, TIMES), digital, rtol=1e-8)
    assert_allclose(wj.density(model, strike, TIMES), density, rtol=1e-8)
    growth = (series(TIMES * 1.00001)[0] - series(TIMES * 0.99999)[0]) / (2e-5 * TIMES)
    dupire = np.sqrt(2 * growth / density) / strike
    assert_allclose(wj.local_vol(model, strike, TIMES), dupire, rtol=1e-7)


def ode_distribution(model, strike, t, a, reach, asset=None):
    """The digital on the side of `a`, the density and the local vol, from the contour at `a`."""
    (z, weights), h = contour(a, reach, width=10.0), 2e-5

    def integrals(t):
        kernels = np.array([1 / z, 1 + 0 * z, 1 / (z * z - z)])
        return (kernels * weights * moment(model, z, t, asset) @ strike ** -z[:, None]).real

    digital, density, _ = integrals(t)
    growth = (integrals(t + h)[2] - integrals(t - h)[2]) / (2 * h)
    return np.sign(a) * digital, density / strike, np.sqrt(2 * growth / density)


@pytest.mark.parametrize(
    ("a", "strike"), [(2.0, [0.7, 1.0, 1.3]), (-7.0, [0.04, 0.1]), (20.0, [3.0, 5.0])]
)
def test_against_the_ode(a, strike):
    market = bates(), np.array(strike), 0.5
    digital, density, vol = ode_distribution(*market, a, 600)
    assert_allclose(wj.digital_price(*market, call=a > 0), digital, rtol=1e-8)
    assert_allclose(wj.density(*market), density, rtol=1e-8)
    assert_allclose(wj.local_vol(*market), vol, rtol=1e-6)


def test_traced_digital_slopes_to_the_density():
    @jax.jit
    def moved(strike):
        def digital(strike):
            return wj.digital_price(three_assets(), strike, 0.5, asset=1)

        return jax.jvp(digital, (strike,), (np.ones(4),))

    strike = np.array([0.7, 1.0, 1.8, -1.0])
    digital, density, _ = ode_distribution(three_assets(), strike[:3], 0.5, 4.0, 120, asset=1)
    value, slope = moved(strike)
    assert_allclose(value, np.append(digital, np.nan), rtol=1e-8)
    assert_allclose(slope[:3], -density, rtol=1e-8)


def test_decided_digitals():
    strike, maturity = np.array([0.0, 0.0, 1.0, 2.0, 3.0]), np.array([1.0, 0, 0, 0, 0])
    calls = np.array([1.0, 1, 1, 0, 0])
    market = bates(), strike, maturity, 2.0, 0.5
    assert_allclose(wj.digital_price(*market, [[True], [False]]), [calls / 2, (1 - calls) / 2])
    assert_allclose(wj.digital_price(*market, pays="share"), calls)


def test_beyond_every_contour_there_is_no_noise():
    model, strike = black(), 1e100
    assert wj.density(model, strike, 1e-3) == 0
    assert wj.digital_price(model, strike, 1e-3) == 0
    with pytest.warns(wj.AccuracyWarning, match="1 of 2 local vols"):
        vols = wj.local_vol(model, [1.0, strike], 1e-3)
    assert np.isnan(vols).tolist() == [False, True]


def test_a_point_mass_has_no_density():
    with pytest.warns(wj.AccuracyWarning, match="densities"):
        wj.density(black(v0=0.0, theta=0.0), 1.0, 1.0)


def test_shapes():
    assert wj.density(bates(), 1.0, 1.0).shape == ()
    assert wj.local_vol(bates(), np.ones((0, 3)), 1.0).shape == (0, 3)
    value, error = wj.digital_price(bates(), 1.0, 1.0, discount=[0.9, 1.0], return_error=True)
    assert value.shape == error.shape == (2,)
    assert 0 < error.max() < 1e-10


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (wj.density, {"strike": 0.0}, "strike must be positive"),
        (wj.local_vol, {"maturity": 0.0}, "maturity must be positive"),
        (wj.local_vol, {"strike": [1, 2], "forward": [1, 2, 3]}, "broadcast"),
        (wj.digital_price, {"pays": "gold"}, "pays must be"),
        (wj.density, {"model": three_assets()}, "asset must be"),
    ],
)
def test_bad_input(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(**{"model": bates(), "strike": 1.0, "maturity": 1.0} | arguments)
