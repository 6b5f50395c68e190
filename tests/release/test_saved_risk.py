"""Fits that a release pickled have vegas too: joint ones, bounded ones and curves."""

import pickle
from pathlib import Path

import pytest
from vega_truth import assert_vegas_are_those_of_refits, swap

import wishjax as wj

RELEASED = Path(__file__).parent


@pytest.mark.parametrize(
    ("name", "f"),
    [
        ("8855a28/vix_fit", lambda model: wj.vix_future(model, 0.3)),
        ("8855a28/pairs_fit", lambda model: wj.covariance_swap(model, 1.0)[0, 1]),
        ("8855a28/assets_fit", lambda model: wj.covariance_swap(model, 1.5)[0, 1]),
        ("8855a28/bounded_fit", swap),  # With jumps, a pull and a frozen parameter
        ("8855a28/clocked_fit", swap),  # To prices
        ("0.1.0/curve_fit", lambda model: wj.zero_rate(model, 7.0)),
    ],
)
def test_a_fit_pickled_by_a_release(name, f):
    fit = pickle.loads((RELEASED / f"{name}.pickle").read_bytes())
    risk = assert_vegas_are_those_of_refits(fit, f)
    assert risk.value == pytest.approx(float(f(fit.model)), rel=0.02)
    assert risk.vega.shape == fit.errors.shape
    total = sum(risk.vegas[name].sum() / own.factor for name, own in fit.markets.items())
    assert risk.table().to_numpy().sum() == pytest.approx(total)
    assert len(wj.plots.vega(risk).axes) == 3 * len(fit.markets)
