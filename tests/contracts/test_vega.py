"""Derivatives of contracts in the model, and in the quotes of a fit."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from contract_truth import QUARTERS, QUICK
from surfaces import HESTON, synthetic

import wishjax as wj
from wishjax.contracts import Autocallable, Contract, European

SIMULATION = {"paths": 16 * 2048, "steps": 16}


@pytest.fixture(scope="module")
def fit():
    return wj.calibrate(synthetic(HESTON, noise=0.002), d=1, starts=2)


def test_a_notes_vega_is_that_of_the_digitals_in_it(fit):
    """A note that is never called is a bond and a digital call for each coupon."""
    snapshot = fit.snapshot()
    spot, terms = float(snapshot.spot), (snapshot.forward(QUARTERS), snapshot.discount(QUARTERS))
    note = Autocallable(spot, QUARTERS, 0.1, level=100 * spot, coupon_level=0.85 * spot)
    risk = fit.risk([note, European(spot, 1.0)], **SIMULATION)

    def exact(shift):
        model = fit.refit(fit.quotes.implied_vol + shift)
        calls = wj.price(model, np.array([[0.8499], [0.8501]]) * spot, QUARTERS, *terms)
        digitals = (calls[0] - calls[1]) / (2e-4 * spot)
        call = wj.price(model, spot, 1.0, terms[0][-1], terms[1][-1])
        return np.array([terms[1][-1] + 0.1 * digitals.sum(), call])

    np.testing.assert_allclose(risk.value, exact(0.0), rtol=1e-3)
    for move in np.ones(len(fit.quotes)), 1.0 * (fit.quotes.maturity < 0.6):
        (vega, error), truth = risk.summed(move), (exact(1e-4 * move) - exact(-1e-4 * move)) / 2e-4
        assert vega[0] == pytest.approx(truth[0], abs=4 * error[0] + 0.01 * abs(truth[0]))
        assert vega[1] == pytest.approx(truth[1], rel=1e-3)
        assert 0 < error[0] < 0.05 * abs(truth[0]) and error[1] == 0
    assert risk.standard_error.shape == risk.vega.shape == (2, len(fit.quotes))


def test_a_hard_step_in_a_users_contract_has_no_vega(fit):
    class Digital(Contract):
        strike: float

        def dates(self):
            return [1.0]

        def payoff(self, path):
            return jnp.where(path.prices[-1] > self.strike, 1.0, 0.0)

    with pytest.raises(ValueError, match="the payoff jumps"):
        fit.risk(Digital(float(fit.snapshot().spot)), **QUICK)


def test_bad_input(fit):
    with pytest.raises(ValueError, match="contract 0, European: its last date"):
        fit.risk([European(1, -1)])
    with pytest.raises(ValueError, match="paths applies to contracts"):
        fit.risk(dataclasses.asdict, paths=1000)
