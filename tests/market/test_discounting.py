"""Discount factors from a curve, and the curve as a pytree."""

import jax
import numpy as np
import pytest

import wishjax as wj
from wishjax._market.discounting import discount_factors

MATURITY = np.array([0.25, 1, 2, 5, 10.0])
RATE = np.array([-0.004, 0.002, 0.011, 0.03, 0.027])


@pytest.mark.parametrize("frequency", [1, 2])
def test_par_bonds_are_worth_one(frequency):
    curve = wj.YieldCurve(MATURITY, RATE, kind="par", frequency=frequency)
    for years, coupon in zip(MATURITY[1:], RATE[1:], strict=True):
        factors = discount_factors(curve, np.arange(1, years * frequency + 1) / frequency)
        assert coupon / frequency * factors.sum() + factors[-1] == pytest.approx(1, abs=1e-14)


def test_derivatives_in_the_curve_and_in_its_rates_match_differences():
    def build(rate):
        return wj.YieldCurve(MATURITY, rate, kind="par", name="test")

    def value(curve):
        return discount_factors(curve, np.asarray(7.3))

    steps = 1e-6 * np.eye(5)
    truth = [(value(build(RATE + h)) - value(build(RATE - h))) / 2e-6 for h in steps]
    slope = jax.jit(jax.grad(value))(build(RATE))
    assert slope.name == "test"
    np.testing.assert_allclose(slope.rate, truth, atol=1e-8)
    np.testing.assert_allclose(jax.jit(jax.grad(lambda x: value(build(x))))(RATE), truth, atol=1e-8)


def test_a_curve_reaches_a_quarter_beyond_its_end():
    curve = wj.YieldCurve(MATURITY, RATE)
    assert discount_factors(curve, np.asarray(12.0)) == pytest.approx(np.exp(-12 * 0.027))
    with pytest.raises(ValueError, match=r"too short: it ends at 10 years.* falls at 13"):
        discount_factors(curve, np.array([1.0, 13.0]))
    traced = jax.jit(discount_factors)(curve, np.array([1.0, 13.0]))
    assert np.isnan(traced).tolist() == [False, True]


@pytest.mark.parametrize("curve", [None, "curve.csv", [0.01, 0.02], 5.0, float("nan")])
def test_what_is_no_curve_is_refused(curve):
    with pytest.raises(ValueError, match="curve must be"):
        discount_factors(curve, np.asarray(1.0))
