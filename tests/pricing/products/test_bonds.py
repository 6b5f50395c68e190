import jax
import numpy as np
import pytest
from rate_truth import CIR, TWO_FACTORS, cir_bond, cir_model
from truth import assert_close, ode_laplace, reference

import wishjax as wj
from wishjax._market.swaps import coupon_schedule
from wishjax._pricing.products.bonds import par_yield

TIMES = np.array([0.25, 1.0, 5.0, 30.0, 100.0])


def test_reference_bonds():
    for case in reference("bonds"):
        model = wj.WishartShortRate(wj.Wishart(**case["process"]), case["v"], case["a"])
        np.testing.assert_allclose(wj.bond_price(model, case["t"]), case["value"], rtol=1e-10)


def test_two_factors_against_the_ode():
    model = TWO_FACTORS

    def log_bond(t):
        return np.log(ode_laplace(model.process, t, v=model.v)) - float(model.a) * t

    logs = np.array([log_bond(t) for t in TIMES])
    assert_close(wj.zero_rate(model, TIMES), -logs / TIMES, 1e-12)
    slopes = [(log_bond(t - 1e-4) - log_bond(t + 1e-4)) / 2e-4 for t in TIMES]
    assert_close(wj.forward_rate(model, TIMES), slopes, 1e-8)


def test_cox_ingersoll_ross():
    assert_close(wj.bond_price(cir_model(*CIR), TIMES), cir_bond(*CIR, TIMES), 1e-14)


@pytest.mark.parametrize("times", [[0, 1e-300, 1e-12, 1e-8, 1e-6], [1e-4, 5e-4, 1e-3, 2e-3, 1e-2]])
def test_short_zero_rates_average_the_forward_rates(times):
    times = np.array(times)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    average = sum(
        w / 2 * wj.forward_rate(TWO_FACTORS, times * (1 + x) / 2)
        for x, w in zip(nodes, weights, strict=True)
    )
    assert_close(wj.zero_rate(TWO_FACTORS, times), average, 1e-12)


def test_par_bonds_are_worth_par():
    maturities = np.array([0, 1 / 12, 0.5, 0.75, 30])
    rates = np.asarray(wj.par_rate(cir_model(*CIR), maturities))
    assert_close(rates[0], CIR[0], 1e-15)
    for maturity, rate in zip(maturities[1:], rates[1:], strict=True):
        dates = np.arange(maturity, 0, -0.5)[::-1]
        bonds = cir_bond(*CIR, dates)
        assert_close(rate * np.diff(dates, prepend=0) @ bonds + bonds[-1], 1, 1e-13)


@pytest.mark.parametrize("frequency", [1, 4, 12])
def test_par_yields_of_a_flat_curve(frequency):
    maturities = np.array([1 / 52, 1, 7])
    periods = np.minimum(maturities, 1 / frequency)
    dates, accrual = coupon_schedule(maturities, frequency, 100)
    rates = jax.jit(par_yield)(-0.05 * dates, accrual)
    assert_close(rates, np.expm1(0.05 * periods) / periods, 1e-15)


def test_derivatives_and_traced_bad_input():
    def rates(x):
        return wj.par_rate(cir_model(*x[:4]), x[4] * np.array([0, 0.3, 2.2, -1, 101]))

    def exact(x):
        dates = x[4] * 2.2 - np.arange(5)[::-1] / 2
        bonds, bill = cir_bond(*x[:4], dates), cir_bond(*x[:4], 0.3 * x[4])
        par = (1 - bonds[-1]) / (np.diff(dates, prepend=0) @ bonds)
        return np.array([x[0], (1 / bill - 1) / (0.3 * x[4]), par])

    x = np.array([*CIR, 1.0])
    jacobian = jax.jit(jax.jacfwd(rates))(x)
    differences = [(exact(x + h) - exact(x - h)) / 2e-5 for h in 1e-5 * np.eye(5)]
    assert_close(jacobian[:3].T, differences, 1e-8)
    assert np.isnan(jacobian[3:]).all()


def test_single_precision():
    model = jax.tree.map(lambda x: x.astype(np.float32), cir_model(*CIR))
    times = np.array([1 / 365, 1 / 12, 1, 30])
    rates = wj.zero_rate(model, times)
    assert rates.dtype == np.float32
    assert_close(rates, -np.log(cir_bond(*CIR, times)) / times, 1e-6)


def test_bad_input():
    with pytest.raises(ValueError, match="maturity must be non-negative"):
        wj.bond_price(TWO_FACTORS, -1)
    with pytest.raises(ValueError, match="model must be a WishartShortRate"):
        wj.zero_rate(TWO_FACTORS.process, 1)
    with pytest.raises(ValueError, match="frequency must be a whole number"):
        wj.par_rate(TWO_FACTORS, 1, frequency=0)
