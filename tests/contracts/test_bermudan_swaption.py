"""Bermudan swaptions, against QuantLib's tree for Hull and White's model."""

import equinox as eqx
import jax
import pytest
import QuantLib as ql
import swaption_truth as truth

import wishjax as wj
from wishjax.contracts import BermudanSwaption, European

MODEL, STRIKE = truth.gaussian([0.05], [0.01]), 0.012
SNAPSHOT = wj.Snapshot(MODEL, rate=truth.CURVE)


def tree(vol, payer):
    curve = truth.quantlib_curve()
    swaption = truth.quantlib_swaption(curve, STRIKE, 2, 6, payer, exercises=6)
    swaption.setPricingEngine(ql.TreeSwaptionEngine(ql.HullWhite(curve, 0.05, vol), 160))
    return swaption.NPV()


@pytest.mark.parametrize("payer", [True, False])
def test_the_value_matches_the_tree(payer):
    found = wj.value(SNAPSHOT, BermudanSwaption(STRIKE, 2, 6, payer), steps=2)
    assert found.standard_error < 0.0035 * found.value
    assert abs(found.value - tree(0.01, payer)) < 4 * found.standard_error


def test_the_vega_matches_the_tree():
    def value(scale):
        model = eqx.tree_at(lambda m: m.loadings, MODEL, scale * MODEL.loadings)
        snapshot = wj.Snapshot(model, rate=truth.CURVE)
        return wj.value(snapshot, BermudanSwaption(STRIKE, 2, 6), steps=2).value

    expected = (tree(0.011, True) - tree(0.009, True)) / 0.2
    assert float(jax.grad(value)(1.0)) == pytest.approx(expected, rel=0.04)


def test_what_does_not_suit_a_model_of_rates_is_refused():
    with pytest.raises(ValueError, match="values only a BermudanSwaption"):
        wj.value(SNAPSHOT, European(100, 1))
    with pytest.raises(ValueError, match="no greeks"):
        wj.value(SNAPSHOT, BermudanSwaption(STRIKE, 2, 6), greeks=True)
    with pytest.raises(ValueError, match="before the swap's end"):
        wj.value(SNAPSHOT, BermudanSwaption(STRIKE, 2, 6, exercise=[3, 8]))
