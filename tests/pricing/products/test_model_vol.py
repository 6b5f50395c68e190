import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from product_truth import bates, black, total_variance

import wishjax as wj

WEEK = 7 / 365


def test_deterministic_variance_is_flat_even_where_prices_underflow():
    strike, t = np.array([0.5, 0.9, 1.0, 1.001, 1.3, 1.6]), np.array([[1 / 365], [WEEK], [3.0]])
    expected = np.broadcast_to(np.sqrt(total_variance(t) / t), (3, 6))
    assert wj.black_price(expected[0, 0], 1.6, 1 / 365) == 0
    assert_allclose(wj.model_vol(black(), 2 * strike, t, 2.0), expected, rtol=1e-7)


def test_the_same_answer_and_its_slopes_under_jit():
    strike = np.array([0.6, 0.7, 1.0, 1.02, 1.3, -1.0])

    def model(x):
        return bates(v0=x[0], sigma=x[1], rate=0.0, slope=0.0)

    @jax.jit
    def traced(x, direction, strike):
        return jax.jvp(lambda x: wj.model_vol(model(x), strike * x[3], x[2]), (x,), (direction,))

    def plain(x):
        K = strike[:-1] * x[3]
        return wj.implied_vol(wj.price(model(x), K, x[2], call=K > 1), K, x[2], call=K > 1)

    x, direction = np.array([0.03, 0.9, WEEK, 1.0]), np.array([0.02, -0.5, 0.01, 0.2])
    vol, slope = traced(x, direction, strike)
    assert wj.black_price(vol[1], 0.7, WEEK, call=False) < 1e-12
    assert_allclose(vol[:-1], plain(x), rtol=1e-7)
    difference = (plain(x + 1e-4 * direction) - plain(x - 1e-4 * direction)) / 2e-4
    assert_allclose(slope[:-1], difference, atol=1e-5)
    assert np.isnan(vol[-1])


def test_a_traced_price_may_ask_for_the_wings():
    model, call = bates(rate=0.0, slope=0.0), np.array([[[True]], [[False]]])
    strike, t = np.array([0.0, 0.7, 1.0, 1.2]), np.array([[0.0], [WEEK], [2.0]])
    found = jax.jit(lambda model: wj.price(model, strike, t, 1.0, 0.9, call, wings=True))(model)
    assert 0 < found[1, 1, 1] < 1e-12
    assert_allclose(found, wj.price(model, strike, t, 1.0, 0.9, call), rtol=1e-6)
    assert_allclose(found, wj.price(model, strike, t, 1.0, 0.9, call, wings=False), 0, 1e-10)


def test_a_vol_that_is_not_seen_is_never_silent():
    """With a variance of zero no option has a time value."""
    with pytest.warns(wj.AccuracyWarning, match="1 of 1 vols"):
        assert np.isnan(wj.model_vol(black(v0=0.0, theta=0.0), 1.2, 1.0))


def test_bad_input():
    for name in ("strike", "maturity", "forward"):
        with pytest.raises(ValueError, match=f"{name} must be positive"):
            wj.model_vol(bates(), **{"strike": 1.0, "maturity": 1.0, name: 0.0})
    with pytest.raises(ValueError, match="wings must be True, False or None"):
        wj.price(bates(), 1.0, 1.0, wings="yes")
