"""Quotes that look like errors."""

import dataclasses

import numpy as np
import pytest
from surfaces import HESTON, market, synthetic

import wishjax as wj
from wishjax._calibration.diagnostics import outliers

FACTORS = 1.5, 1 / 1.5, 3, 10, 0.1
EXPIRIES = np.array([[0.02], [0.1], [0.3], [1], [2]])


def surface(strikes, rng=None):
    """Smiles like an index's, to 2.5 standard deviations, with noise of 1% of the vol."""
    z = np.linspace(-2.5, 1.5, strikes)
    vol = 0.2 * np.sqrt(0.6 + 0.5 * (np.hypot(z - 0.3, 0.6) - 0.8 * z)) * EXPIRIES**-0.05
    noise = 0 if rng is None else 0.01 * rng.normal(size=vol.shape)
    return wj.Quotes(np.exp(0.2 * z * np.sqrt(EXPIRIES)), EXPIRIES, vol * (1 + noise))


def scaled(quotes, index, factor):
    vol = quotes.implied_vol.copy()
    vol[index] *= factor
    return dataclasses.replace(quotes, implied_vol=vol)


def found(quotes, fitted=None):
    return np.flatnonzero(outliers.find(quotes, np.ones(len(quotes), bool), fitted)).tolist()


@pytest.mark.parametrize("strikes", [4, 5, 12])
@pytest.mark.parametrize("factor", FACTORS)
def test_one_error_is_found_wherever_it_lies(strikes, factor):
    """But for the ends of the first smile, which may be as steep as arbitrage allows."""
    quotes, truth = surface(strikes, np.random.default_rng(0)), surface(strikes).implied_vol
    for index in sorted({*range(len(quotes))} - {0, strikes - 1}):
        assert found(scaled(quotes, index, factor), truth) == [index]


@pytest.mark.parametrize("seed", range(5))
def test_many_errors_in_dense_smiles_are_found_without_a_model(seed):
    rng = np.random.default_rng(seed)
    quotes = surface(80, rng)
    bad = np.unique([100, 101, *rng.choice(len(quotes), 12)])
    assert found(quotes) == []
    assert found(scaled(quotes, bad, rng.choice(FACTORS, len(bad)))) == bad.tolist()


@pytest.mark.parametrize("strikes", [1, 3, 5, 12, 60])
def test_an_earnings_expiry_is_no_error(strikes):
    plain = surface(strikes)
    event = np.sqrt(plain.implied_vol**2 + 0.07**2 / plain.maturity)
    quotes = dataclasses.replace(plain, implied_vol=event)
    assert event[0] > 1.5 * plain.implied_vol[0]
    assert found(quotes) == found(quotes, plain.implied_vol) == []


@pytest.mark.parametrize("strikes", [5, 8, 30])
def test_a_steep_wing_that_the_model_misses_is_no_error(strikes):
    plain = surface(strikes)
    z = np.log(plain.strike) / (0.2 * np.sqrt(plain.maturity))
    steep = plain.implied_vol * (1 + 0.3 * np.minimum(z + 1, 0) ** 2 * (plain.maturity < 0.2))
    quotes = dataclasses.replace(plain, implied_vol=steep)
    assert found(quotes) == found(quotes, plain.implied_vol) == []


@pytest.mark.parametrize("kept", [1, 2, 3])
@pytest.mark.parametrize("factor", [10, 0.1])
def test_an_error_at_a_thin_expiry_is_told_by_the_other_expiries(kept, factor):
    quotes = surface(9)[np.r_[:18, 21 : 21 + kept, 27:45]]
    assert found(quotes) == []
    assert found(scaled(quotes, 18, factor)) == [18]


def test_strikes_of_another_index_are_errors():
    own = surface(5)
    more = (own.strike, [0.06, 0.07]), (own.maturity, [1, 1]), (own.implied_vol, [1.2, 1.1])
    assert found(wj.Quotes(*(np.append(*pair) for pair in more))) == [25, 26]


@pytest.mark.parametrize("name", ["dax_2002-07-05.csv", "spx_2019-12-20_clean.csv"])
def test_clean_markets_have_none(name):
    assert found(market(name)) == []


@pytest.fixture(scope="module")
def spoilt():
    quotes = synthetic(HESTON, noise=1e-3)
    return dataclasses.replace(scaled(quotes, 22, 10), line=np.arange(len(quotes)) + 2)


def test_every_fit_names_them_and_a_robust_one_resists(spoilt):
    with pytest.warns(wj.AccuracyWarning) as raised:
        plain = wj.calibrate(spoilt, d=1)
    assert "The fit counts it" in str(raised[0].message)
    with pytest.warns(wj.AccuracyWarning, match=r"like an error: line 24 \(strike") as raised:
        robust = wj.calibrate(spoilt, d=1, robust=True)
    assert len(raised) == 1
    assert plain.outliers.tolist() == robust.outliers.tolist() == [22]
    assert np.delete(robust.errors, 22).std() < 1.2e-3 < 0.01 < np.delete(plain.errors, 22).std()
    assert "1 quote; the RMSE of the rest is 0.0" in str(robust)


def test_an_automatic_fit_resists_unless_told_not_to(spoilt):
    with pytest.warns(UserWarning, match="doubtful"):
        on, off = (
            wj.calibrate_many(spoilt, auto=True, start=HESTON, robust=robust).iloc[0]
            for robust in (None, False)
        )
    assert (on.status, off.status) == ("doubtful", "doubtful")
    assert "line 24" in on.message
    assert "no weight" in on.message
    assert "The fit counts it" in off.message
    assert abs(on.model.R[0, 0] + 0.7) < 0.02
