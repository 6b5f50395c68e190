import jax
import numpy as np
import pytest
from asset_truth import assert_matches_sample, factor_paths
from rate_truth import CIR, TWO_FACTORS, cir_bond, cir_call, cir_model
from truth import assert_close, ode_riccati

import wishjax as wj
from wishjax._transform.kernels.one_factor import OneFactor
from wishjax._transform.kernels.two_factor import TwoFactor

EXPIRY, MATURITY = np.array([[1 / 365, 0.25, 1, 20], [0.25, 0.5, 5, 30]])[..., None]


@pytest.mark.parametrize("cir", [CIR, (0.01, 0.2, 0.02, 0.3)], ids=["feller", "reaches zero"])
def test_cox_ingersoll_ross(cir):
    # The first strike is above the highest price that the bond can reach.
    strike = cir_bond(cir[0] * np.array([-0.1, 0.1, 0.9, 1, 1.1, 3]), *cir[1:], MATURITY - EXPIRY)
    call = cir_call(*cir, strike, EXPIRY, MATURITY)
    put = call - cir_bond(*cir, MATURITY) + strike * cir_bond(*cir, EXPIRY)
    flags = np.array([True, False])[:, None, None]
    prices = wj.bond_option_price(cir_model(*cir), strike, EXPIRY, MATURITY, flags)
    assert_close(prices, [call, put], 1e-11)


def test_floorlets_and_parity_with_caplets():
    strike, tenor = np.array([-0.01, 0, 0.03, 0.05]), MATURITY - EXPIRY
    face = 1 + strike * tenor
    cap, floor = (
        wj.caplet_price(cir_model(*CIR), strike, EXPIRY, MATURITY, c) for c in (True, False)
    )
    assert_close(floor, face * cir_call(*CIR, 1 / face, EXPIRY, MATURITY), 1e-11)
    assert_close(cap - floor, cir_bond(*CIR, EXPIRY) - face * cir_bond(*CIR, MATURITY), 1e-13)


def test_settled_options_are_worth_their_intrinsic_value():
    expiry, maturity = np.array([[0, 0, 2, 2], [0, 3, 2, 2]])[..., None]
    strike = np.array([0, 0.5, 0.95, 1, 1.2])
    intrinsic = np.maximum(cir_bond(*CIR, maturity) - strike * cir_bond(*CIR, expiry), 0)
    assert_close(wj.bond_option_price(cir_model(*CIR), strike, expiry, maturity), intrinsic, 1e-14)


def test_two_factors_against_monte_carlo():
    model, integral = TWO_FACTORS, 0
    a, v = float(model.a), np.asarray(model.v)

    def trace(c, X):
        return np.einsum("pki,pki->p", np.tensordot(X, c, 1), X)

    for before, X, _, dt in factor_paths(model.process, 2.0, 16, 50_000, seed=3):
        integral = integral + (a + (trace(v, before) + trace(v, X)) / 2) * dt
    psi, phi = ode_riccati(model.process, 3.0, v=v)
    bond = np.exp(-3 * a - phi - trace(psi, X))
    strike = np.array([0.88, 0.91, 0.94])
    payoffs = np.exp(-integral) * np.maximum(bond - strike[:, None], 0)
    assert_matches_sample(wj.bond_option_price(model, strike, 2, 5, method=TwoFactor()), payoffs)


def test_derivatives():
    def price(x):
        return wj.bond_option_price(cir_model(*x[:4]), *x[4:], method=OneFactor())

    x = np.array([*CIR, 0.83, 1.0, 5.0])
    differences = [(cir_call(*(x + h)) - cir_call(*(x - h))) / 2e-6 for h in 1e-6 * np.eye(7)]
    assert_close(jax.jit(jax.grad(price))(x), differences, 1e-8)


def test_bad_input():
    with pytest.raises(ValueError, match="maturity must be no earlier than expiry"):
        wj.bond_option_price(TWO_FACTORS, 0.9, [1, 3], 2)
    with pytest.raises(ValueError, match="strike must be above -1"):
        wj.caplet_price(TWO_FACTORS, -0.6, 1, 3)
    with pytest.raises(ValueError, match="call must be True or False"):
        wj.caplet_price(TWO_FACTORS, 0.03, 1, 3, "floor")
