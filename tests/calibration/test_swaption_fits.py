"""Fits to swaptions."""

import dataclasses

import numpy as np
import pytest
from swaption_truth import CURVE

import wishjax as wj
from wishjax._calibration.diagnostics import swaption_outliers

BP = 1e-4
TENORS = np.array([0.0, 1, 2, 3, 5, 7, 10, 15, 20, 30, 50])  # A fit's own, to share its code
TRUE = wj.WishartHJM(
    wj.Wishart(np.eye(2), [[-0.25, 0.05], [0, -0.1]], [[0.5, 0.1], [0, 0.3]], alpha=1.6),
    [0.4, -0.2],
    TENORS,
    np.transpose([0.004 + 0.006 * np.exp(-TENORS / 8), 0.007 * -np.expm1(-TENORS / 5)]),
)


@pytest.fixture(scope="module")
def cube():
    grid = np.meshgrid([0.5, 2, 5, 10], [1, 5, 10, 20], [-1.5, -0.5, 0, 0.5, 1.5])
    expiry, tenor, deviations = (x.ravel() for x in grid)
    offset = np.round(deviations * np.minimum(np.sqrt(expiry), 1.5), 2) / 100
    strike = np.asarray(wj.swap_rate(CURVE, expiry, tenor)) + offset
    vol = wj.swaption_vol(TRUE, strike, expiry, tenor, curve=CURVE)
    return wj.SwaptionQuotes(expiry, tenor, vol, CURVE, offset)


def vols(model, quotes):
    return wj.swaption_vol(model, quotes.strike, quotes.expiry, quotes.tenor, curve=CURVE)


def test_a_fit_predicts_smiles_that_were_left_out(cube):
    left_out = np.isin(cube.expiry * 100 + cube.tenor, [55, 210, 505, 1010])
    fit = wj.calibrate(cube[~left_out], starts=2)
    assert fit.rmse < 0.3 * BP
    assert abs(vols(fit.model, cube[left_out]) - cube.normal_vol[left_out]).max() < 2 * BP
    assert fit.model.title() == "Wishart HJM (d = 2), on a clock"
    found, true = (float(m.meanings()["Their correlation"]) for m in (fit.model, TRUE))
    assert found == pytest.approx(true, abs=0.1)
    assert "Their correlation" in str(fit)
    assert fit.to_frame().model_vol.tolist() == fit.fitted.tolist()


def test_quotes_at_the_money_get_a_model_without_a_smile(cube):
    fit = wj.calibrate(cube[cube.offset == 0], d=1, starts=1)
    assert fit.rmse < 2 * BP
    smiles = np.reshape(vols(fit.model, cube), (-1, 5))
    assert (np.ptp(smiles, axis=1) < 4 * BP).all()
    assert "not determined by quotes at the money" in str(fit)
    for plot in (wj.plots.smiles, wj.plots.errors, wj.plots.loadings):
        assert plot(fit).axes[0].has_data()


def test_options_that_do_not_apply_are_refused(cube):
    with pytest.raises(ValueError, match="not to swaptions"):
        wj.calibrate(cube, jumps=True)
    with pytest.raises(ValueError, match="start must be a WishartHJM"):
        wj.calibrate(cube, start=wj.WishartSV.from_heston(0.04, 1, 0.04, 0.3, 0))


def test_a_smile_copied_to_the_wrong_place_looks_like_an_error(cube):
    wrong = (cube.expiry == 2) & (cube.tenor == 10)
    wrong[7] = True
    spoiled = dataclasses.replace(cube, normal_vol=cube.normal_vol * np.where(wrong, 1.3, 1))
    counted = np.ones(len(cube), bool)
    assert swaption_outliers.find(spoiled, counted, cube.normal_vol).tolist() == wrong.tolist()
    assert not swaption_outliers.find(cube, counted, None).any()
