"""Swaptions, and bond options on a given curve."""

import equinox as eqx
import jax
import numpy as np
import pytest
import QuantLib as ql
import rate_truth
import swaption_truth as truth
from scipy.optimize import brentq
from swaption_truth import CURVE, SMILING, SMILING_ALONE

import wishjax as wj
from wishjax._market import bachelier

BP = 1e-4
SWAPS = [(1 / 12, 1), (1 / 12, 30), (1, 2), (2, 4), (5, 5), (10, 20), (30, 30)]
OFFSETS = np.array([-200, -50, 0, 50, 200]) * BP


def test_a_swap_at_its_rate_is_worth_nothing():
    """With a short first period: 1.25 years of half-yearly coupons."""
    dates, accruals = np.array([3.25, 3.75, 4.25]), np.array([0.25, 0.5, 0.5])
    rate = wj.swap_rate(CURVE, 3, 1.25, frequency=2)
    floating = truth.discount(3) - truth.discount(4.25)
    assert rate * accruals @ truth.discount(dates) == pytest.approx(floating, abs=1e-15)
    assert wj.swap_rate(0.03, [0, 5], 10).tolist() == pytest.approx([np.expm1(0.03)] * 2)


@pytest.mark.parametrize("factors", [1, 2])
def test_gaussian_models_match_quantlib(factors):
    curve = truth.quantlib_curve()
    if factors == 1:
        model = truth.gaussian([0.05], [0.01])
        engine = ql.JamshidianSwaptionEngine(ql.HullWhite(curve, 0.05, 0.01))
    else:
        model = truth.gaussian([0.12, 0.03], [0.012, 0.011], -0.7)
        engine = ql.G2SwaptionEngine(ql.G2(curve, 0.12, 0.012, 0.03, 0.011, -0.7), 10, 200)
    for expiry, tenor in SWAPS:
        offsets = OFFSETS * min(2 * expiry**0.5, 1) ** 2  # QuantLib loses the far wings.
        strikes = np.asarray(wj.swap_rate(CURVE, expiry, tenor)) + offsets
        vols = np.asarray(wj.swaption_vol(model, strikes, expiry, tenor, curve=CURVE))
        for strike, offset, vol in zip(strikes, offsets, vols, strict=True):
            swaption = truth.quantlib_swaption(curve, strike, expiry, tenor, offset >= 0)
            swaption.setPricingEngine(engine)
            low, high = truth.bachelier(offset, expiry, vol + np.array([-0.02, 0.02]) * BP)
            assert low < swaption.NPV() / truth.annuity(expiry, tenor) < high


def test_vols_are_right_thirty_deviations_from_the_money():
    """One plus a one-year rate is lognormal in a Gaussian model, so its normal vol is known."""
    model, forward = truth.gaussian([0.05], [0.0025]), float(wj.swap_rate(CURVE, 1 / 12, 1))
    strikes = forward + np.array([-0.02, 0.02])
    black = 0.0025 * -np.expm1(-0.05) / 0.05 * np.sqrt(-np.expm1(-0.1 / 12) / (0.1 / 12))
    expected = black * (strikes - forward) / np.log((1 + strikes) / (1 + forward))
    found = wj.swaption_vol(model, strikes, 1 / 12, 1, curve=CURVE)
    np.testing.assert_allclose(found, expected, atol=0.002 * BP)


def test_parity_expiry_and_the_vol_agree_with_the_price():
    forward, annuity = float(wj.swap_rate(CURVE, 2, 10)), truth.annuity(2, 10)
    terms = SMILING, forward + OFFSETS, 2, 10
    payer, receiver = np.asarray(wj.swaption_price(*terms, curve=CURVE, payer=[[True], [False]]))
    np.testing.assert_allclose(payer - receiver, -annuity * OFFSETS, atol=1e-14)
    vol = np.asarray(wj.swaption_vol(*terms, curve=CURVE))
    expected = annuity * truth.bachelier(OFFSETS, 2, vol)
    np.testing.assert_allclose(np.minimum(payer, receiver), expected, rtol=1e-10)
    # The two sides of the forward are integrated along different contours.
    left, right = wj.swaption_vol(SMILING, forward + np.array([-1e-9, 1e-9]), 2, 10, curve=CURVE)
    assert abs(left - right) < 0.01 * BP
    now = wj.swaption_price(SMILING, wj.swap_rate(CURVE, 0, 10) + OFFSETS, 0, 10, curve=CURVE)
    np.testing.assert_allclose(now, truth.annuity(0, 10) * np.maximum(-OFFSETS, 0), atol=1e-15)


def test_a_swaption_of_one_period_is_a_caplet():
    model = wj.Clocked(SMILING_ALONE, [1.0, 5.0], [1.5, 4.0])
    expiry = np.array([[0.25], [3.0], [20.0]])
    strike = np.asarray(wj.swap_rate(CURVE, expiry, 1)) + OFFSETS
    caplets = wj.caplet_price(model, strike, expiry, expiry + 1, curve=CURVE)
    swaptions = wj.swaption_price(model, strike, expiry, 1, curve=CURVE)
    np.testing.assert_allclose(swaptions, caplets, rtol=1e-4)


def test_bond_options_match_hull_and_white():
    theirs = ql.HullWhite(truth.quantlib_curve(), 0.05, 0.01)
    strike = np.array([0.8, 0.88, 0.95])
    expected = [theirs.discountBondOption(ql.Option.Put, k, 3, 10) for k in strike]
    found = wj.bond_option_price(truth.gaussian([0.05], [0.01]), strike, 3, 10, False, curve=CURVE)
    np.testing.assert_allclose(found, expected, rtol=3e-5)


def test_the_shifted_short_rate_is_cir_plus_plus():
    """Jamshidian's decomposition, on the formulas of Cox, Ingersoll and Ross."""
    cir, expiry = rate_truth.CIR, 2.0
    model, dates = rate_truth.cir_model(*cir), expiry + np.arange(1, 11)
    today = truth.discount(expiry) / rate_truth.cir_bond(*cir, expiry)
    shift = truth.discount(dates) / rate_truth.cir_bond(*cir, dates) / today
    for strike in float(wj.swap_rate(CURVE, expiry, 10)) + np.array([-50, 0, 200]) * BP:
        coupons = strike + (dates == dates[-1])

        def bonds(rate):
            return rate_truth.cir_bond(rate, *cir[1:], dates - expiry)

        strikes = bonds(brentq(lambda r, c=coupons: c @ (shift * bonds(r)) - 1, -0.5, 1))
        calls = today * shift * rate_truth.cir_call(*cir, strikes, expiry, dates)
        found = wj.swaption_price(model, strike, expiry, 10, curve=CURVE, payer=False)
        assert found == pytest.approx(coupons @ calls, abs=0.01 * BP * truth.annuity(2, 10))
    found = wj.bond_option_price(model, shift * strikes, expiry, dates, curve=CURVE)
    np.testing.assert_allclose(found, calls, atol=1e-10)


def test_derivatives_in_the_model_the_curve_and_the_strike_match_differences():
    def price(model, curve, strike):
        return wj.swaption_price(model, strike, 5, 10, curve=curve)

    rng, inputs = np.random.default_rng(0), (SMILING_ALONE, CURVE, np.asarray(0.03))
    slopes, tree = jax.tree.flatten(jax.jit(jax.grad(price, (0, 1, 2)))(*inputs))
    leaves = [np.asarray(x) for x in jax.tree.leaves(inputs)]
    for i, (leaf, slope) in enumerate(zip(leaves, slopes, strict=True)):
        step = 1e-4 * leaf * rng.uniform(0.5, 1)
        up, down = (
            price(*tree.unflatten([*leaves[:i], leaf + h, *leaves[i + 1 :]])) for h in (step, -step)
        )
        assert float(np.sum(slope * step)) == pytest.approx(float(up - down) / 2, rel=2e-3)


def test_bachelier_inverts_from_the_money_to_far_wings():
    distance = np.append(0, np.geomspace(1e-6, 100, 60))
    found = jax.jit(lambda x: bachelier.total_normal_vol(bachelier.log_price(x, 1.0), x))(distance)
    np.testing.assert_allclose(found, 1, rtol=1e-10)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"curve": None}, "curve must be today's YieldCurve"),
        ({"tenor": 80}, "the curve is too short"),
        ({"tenor": 0}, "tenor must be positive"),
        ({"strike": 3.0}, "strike must be a decimal"),
        ({"frequency": 0.5}, "frequency must be a whole number"),
        ({"payer": "yes"}, "payer must be True or False"),
        ({"model": wj.WishartSV.from_heston(0.04, 1, 0.04, 0.3, 0)}, "a WishartHJM.*got Heston"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    arguments = {"model": SMILING, "strike": 0.02, "expiry": 1, "tenor": 5, "curve": CURVE}
    with pytest.raises(ValueError, match=message):
        wj.swaption_price(**arguments | changes)


def test_rates_and_assets_do_not_mix():
    heston = wj.WishartSV.from_heston(0.04, 1, 0.04, 0.3, 0)
    with pytest.raises(ValueError, match="interest rates in part 0 and a model of one asset"):
        wj.Sum(SMILING, heston)
    with pytest.raises(ValueError, match="got Clocked of interest rates"):
        wj.price(wj.Clocked(SMILING, [1.0], [2.0]), 1.0, 1.0)
    with pytest.raises(ValueError, match="holds no curve"):
        wj.caplet_price(SMILING, 0.02, 1, 2)
    with pytest.raises(ValueError, match=r"loadings must have shape \(2, 2\)"):
        wj.WishartHJM(SMILING.process, SMILING.rho, [0, 1], [0.01, 0.01])
    with pytest.raises(ValueError, match="tenors must be strictly increasing"):
        wj.WishartHJM(SMILING.process, SMILING.rho, [1, 1], np.eye(2))


def test_the_meanings_give_the_correlation_of_two_rates():
    still = eqx.tree_at(
        lambda m: m.process.M, truth.gaussian([0.3, 0.0], [0.01, 0.01]), np.zeros((2, 2))
    )
    two, ten = (np.array([-np.expm1(-0.3 * t) / (0.3 * t), 1]) for t in (2, 10))
    expected = two @ ten / np.sqrt((two @ two) * (ten @ ten))
    assert still.meanings()["Their correlation"] == f"{expected:.2f}"
