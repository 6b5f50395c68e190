import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

import wishjax as wj
from wishjax._market import black as _black

EPS = np.finfo(float).eps


def exact(k, s, call=None):
    """Black's price over the forward; by default of the option that is out of the money."""
    k, s = mp.mpf(k), mp.mpf(s)
    sign = 1 if (k >= 0 if call is None else call) else -1
    return sign * (mp.ncdf(sign * (s / 2 - k / s)) - mp.exp(k) * mp.ncdf(-sign * (s / 2 + k / s)))


@pytest.fixture(scope="module")
def cases():
    rng = np.random.default_rng(0)
    s = np.concatenate([10 ** rng.uniform(-12, 0, 300), rng.uniform(0.3, 12, 300)])
    depth = rng.choice([0, 1e-6, 0.3, 1, 3, 10, 36], s.size) * rng.uniform(-1, 1, s.size)
    k = np.clip(depth * s, -20, 20)
    with mp.workdps(60):
        otm = np.array([float(exact(*pair)) for pair in zip(k, s, strict=True)])
    keep = otm > 1e-300
    return k[keep], s[keep], otm[keep]


def test_price_is_as_accurate_as_its_arguments(cases):
    k, s, otm = cases
    error = abs(jax.jit(_black.otm_price)(k, s) / otm - 1)
    assert (error < 6 * EPS * (1 + (k / s) ** 2)).all()


def test_inverse_is_as_accurate_as_the_price(cases):
    k, s, otm = cases
    condition = otm / (s * np.exp(-((s / 2 - k / s) ** 2) / 2) / np.sqrt(2 * np.pi))
    error = abs(jax.jit(_black.total_vol)(otm, k) / s - 1)
    assert (error < 6 * EPS * (1 + condition)).all()


def test_prices_of_1e_minus_300():
    strike = np.array([1.0, 1 + 1e-15, 1.0001, 2.0, 1e6])
    vol = np.asarray(wj.implied_vol(1e-300, strike, 1.0))
    with mp.workdps(340):
        for K, s in zip(strike, vol, strict=True):
            below, above = (exact(mp.log(K), s * (1 + sign * 8 * EPS)) for sign in (-1, 1))
            assert below < 1e-300 < above


def test_calls_and_puts_in_and_out_of_the_money():
    strike, call = np.array([[60.0], [100.0], [170.0]]), np.array([True, False])
    with mp.workdps(40):
        price = [[float(90 * exact(mp.log(K / 100), 0.6, c)) for c in call] for K in strike[:, 0]]
    np.testing.assert_allclose(wj.implied_vol(price, strike, 4, 100, 0.9, call), 0.3, rtol=5e-15)


def test_bounds():
    price = [0.9 * 20.1, 18.0, 90.0, 95.0, np.nan, np.inf, -1e-300, 0.0, 0.9 * 20.1, 25.0]
    strike = [79.9] * 6 + [120, 120, 79.9, 79.9]
    vol = wj.implied_vol(price, strike, [1] * 8 + [0, 0], 100, 0.9)
    np.testing.assert_array_equal(vol, [0, *[np.nan] * 6, 0, 0, np.nan])


def test_derivatives_undo_those_of_the_price():
    def round_trip(x):
        strike, vol, maturity = x
        k = jnp.log(strike)
        put = _black.otm_price(k, vol * jnp.sqrt(maturity)) + jnp.where(k >= 0, strike - 1, 0)
        return wj.implied_vol(put, strike, maturity, call=False)

    def price(x):
        return _black.otm_price(x[0], x[1])

    points = jnp.array([[0.5, 0.2, 1.0], [1.0, 0.3, 2.0], [1.2, 0.4, 0.5]])
    first, second = jax.jit(
        jax.vmap(lambda x: (jax.grad(round_trip)(x), jax.hessian(round_trip)(x)))
    )(points)
    np.testing.assert_allclose(first, [[0, 1, 0]] * 3, atol=1e-13)
    np.testing.assert_allclose(second, 0, atol=1e-11)

    hessian = jax.jit(jax.hessian(price))
    for point in [(-0.7, 0.2), (0.0, 0.3), (0.4, 2.5)]:
        with mp.workdps(40):
            truth = [
                float(mp.diff(lambda k, s, c=point[0] >= 0: exact(k, s, c), point, order))
                for order in [(2, 0), (1, 1), (1, 1), (0, 2)]
            ]
        np.testing.assert_allclose(hessian(jnp.array(point)).ravel(), truth, rtol=1e-12)


def test_zero_vol_has_finite_derivatives():
    def total(k, s):
        return (_black.otm_price(k, s) + _black.total_vol(s, k)).sum()

    value, slopes = jax.jit(jax.value_and_grad(total, (0, 1)))(
        jnp.array([-1.0, 0, 1]), jnp.zeros(3)
    )
    assert value == 0
    np.testing.assert_allclose(slopes[1], [0, 1 / np.sqrt(2 * np.pi), 0])
    assert np.isfinite(slopes[0]).all()


def test_float32_stays_float32():
    vol = wj.implied_vol(np.float32(exact(np.log(1.5), 0.2)), np.float32(1.5), 1.0)
    assert vol.dtype == np.float32
    np.testing.assert_allclose(vol, 0.2, rtol=1e-6)


def test_traced_bad_input_spoils_one_member():
    vol = jax.jit(jax.vmap(lambda T: wj.implied_vol(0.1, 1.0, T)))(jnp.array([1.0, -1.0]))
    assert np.isnan(vol).tolist() == [False, True]


@pytest.mark.parametrize(
    ("name", "value"),
    [("strike", -1), ("maturity", -1), ("forward", np.nan), ("price", "a"), ("call", -1)],
)
def test_concrete_bad_input(name, value):
    with pytest.raises(ValueError, match=name):
        wj.implied_vol(**{"price": 0.1, "strike": 1.0, "maturity": 1.0, name: value})


def test_black_price_is_exact_and_is_what_implied_vol_inverts():
    strike, call = np.array([20.0, 90.0, 100.0, 130.0, 900.0]), np.array([[True], [False]])
    found = wj.black_price(0.2, strike, 0.25, 100, 0.9, call)
    with mp.workdps(60):
        expected = [[90 * float(exact(mp.log(K / 100), 0.1, c)) for K in strike] for c in (1, 0)]
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    otm = np.where(strike >= 100, *found)
    np.testing.assert_allclose(wj.implied_vol(otm, strike, 0.25, 100, 0.9, strike >= 100), 0.2)


def test_black_price_at_its_limits_and_its_slopes():
    found = wj.black_price([0.0, 0.2, 0.2], [0.5, 0.5, 0.0], [1, 0, 1], call=[[True], [False]])
    assert found.tolist() == [[0.5, 0.5, 1.0], [0.0, 0.0, 0.0]]
    vega, slope = jax.jit(jax.grad(wj.black_price, (0, 1)))(0.2, 1.0, 1.0)
    np.testing.assert_allclose([vega, slope], [float(mp.npdf(0.1)), -float(mp.ncdf(-0.1))])
    with pytest.raises(ValueError, match="vol must be non-negative"):
        wj.black_price(-0.1, 1.0, 1.0)


def test_implied_vol_in_a_users_shard_map():
    mesh, split = jax.sharding.Mesh(jax.devices()[:1], "a"), jax.P("a")
    vols = jax.shard_map(
        lambda price: wj.implied_vol(price, 1.1, 1.0), mesh=mesh, in_specs=split, out_specs=split
    )
    prices = wj.black_price(np.array([0.2, 0.5]), 1.1, 1.0)
    np.testing.assert_allclose(jax.jit(vols)(prices), [0.2, 0.5], rtol=1e-12)
