"""Warnings that say where a fit fails, and why no model could do better."""

import dataclasses

import numpy as np
import pytest
from surfaces import HESTON, synthetic

import wishjax as wj
from wishjax._calibration.choices import Choices
from wishjax._calibration.targets.combined import targets

K, T = np.linspace(-0.2, 0.2, 9), np.array([[0.25], [0.3], [1.0]])


def smiles(level=0.2, **more):
    return wj.Quotes(np.exp(K), T, level * (1 - 0.5 * K + 0 * T), **more)


def misses(data, errors=0.0):
    target = targets(data, Choices()).main
    return " ".join(target.failures(target.quoted + errors))


def test_a_poor_fit_says_where():
    assert not misses(smiles(), 0.004)
    found = misses(smiles(), np.where(np.arange(27) == 26, 0.05, 0.01))
    assert "the fit to the quotes is poor: its RMSE is 1.4 vol points" in found
    assert "worst at 1 year (RMSE 1.9, and +5 at 122% of the forward)" in found
    many = synthetic(HESTON, expiries=12)
    assert "poor at 1 of 12 expiries" in misses(many, 0.016 * (many.maturity < 0.11))


def test_wide_spreads_and_rough_smiles_excuse_errors():
    vol = smiles().implied_vol.reshape(3, 9)
    assert not misses(smiles(bid_vol=vol - 0.005, ask_vol=vol + 0.005), 0.01)
    noise = 0.01 * np.random.default_rng(0).normal(size=27)
    assert not misses(dataclasses.replace(smiles(), implied_vol=vol.ravel() + noise), -noise)


def test_calendar_arbitrage_is_named_but_an_event_is_not():
    found = misses(smiles(np.array([[0.25], [0.2], [0.2]])))
    assert "calendar arbitrage" in found
    assert "from 91 days to 110 days" in found
    assert not misses(smiles(np.array([[0.15], [0.3], [0.2]])))


@pytest.mark.parametrize(("cross", "broken"), [(0.25, True), (0.17, False), (0.01, True)])
def test_a_triangle_that_cannot_close_is_named(cross, broken):
    found = misses({"EURUSD": smiles(0.07), "USDJPY": smiles(0.11), "JPYEUR": smiles(cross)})
    assert ("the triangle cannot close at 3 of 3 expiries" in found) == broken


@pytest.fixture(scope="module")
def chain():
    """Heston's quotes, beside far calls that lie 5 points higher and a short expiry that fits."""
    wide, short = synthetic(HESTON, width=0.6)[8::9], synthetic(HESTON)[:9]
    columns = (np.append(getattr(short, x), getattr(wide, x)) for x in ("strike", "maturity"))
    vol = np.append(short.implied_vol, wide.implied_vol + 0.05)
    aside = wj.Quotes(*columns, vol, 100)[np.r_[:9, 10:15]]
    return dataclasses.replace(synthetic(HESTON)[9:], set_aside=aside)


def test_the_error_on_quotes_set_aside_is_reported(chain):
    with pytest.warns(wj.AccuracyWarning, match="misses them: by 5 vol points on 5 far calls. Do"):
        fit = wj.calibrate(chain, d=1)
    assert "on 9 quotes of shorter expiries; 5 vol points" in " ".join(str(fit).split())


def test_the_whole_chain_is_fitted_with_far_quotes_counting_less(chain):
    weights = np.full(len(chain), 2.0)
    target = targets(chain, Choices(whole_chain=True, weights=weights)).main
    assert target.data.set_aside is None
    np.testing.assert_array_equal(target.quoted[len(chain) :], chain.set_aside.implied_vol)
    np.testing.assert_allclose(target.weight[-9:], [2] * 4 + [0.1] * 5)
    with pytest.raises(ValueError, match="whole_chain"):
        wj.calibrate(wj.YieldCurve([1, 2], [0.02, 0.03]), whole_chain=True)
