"""Snapshots: their curves, their roll, their files, and those that fits give."""

import datetime
import json
import pickle
from pathlib import Path

import jax
import numpy as np
import pytest

import wishjax as wj
from wishjax._contracts.quoted_market import snapshot_of
from wishjax._models.clock import reading

FILE = Path(__file__).parents[1] / "io" / "model_files" / "v3_snapshot.json"
DAY = datetime.date(2024, 3, 15)
CURVE = wj.YieldCurve([0.5, 1, 2], [0.03, 0.04, 0.035])


def heston():
    return wj.WishartSV.from_heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7)


def two_assets():
    process = wj.Wishart([[0.04, 0.01], [0.01, 0.09]], -np.eye(2), 0.2 * np.eye(2), alpha=2.0)
    return wj.WishartCorrelation(process, [-0.5, -0.3])


def dated():
    model = wj.Clocked(heston(), [0.25, 1.0], [0.3, 0.9])
    return wj.Snapshot(model, 100.0, CURVE, 0.01, date="2024-03-15")


def test_forwards_and_discount_factors():
    snapshot, t = dated(), np.array([0, 0.25, 0.75, 2, 5])
    rates = np.array([0.03, 0.03, 0.035, 0.035, 0.035])
    np.testing.assert_allclose(snapshot.discount(t), np.exp(-rates * t), rtol=1e-14)
    np.testing.assert_allclose(snapshot.forward(t), 100 * np.exp((rates - 0.01) * t), rtol=1e-14)
    days = [DAY + datetime.timedelta(365), "2024-03-15", 1.0, np.datetime64("2025-03-15")]
    np.testing.assert_array_equal(snapshot.forward(days), snapshot.forward([1.0, 0, 1, 1]))


def test_each_asset_has_its_spot_and_dividend():
    snapshot = wj.Snapshot(two_assets(), [100.0, 50.0], 0.05, [0.01, CURVE])
    np.testing.assert_allclose(snapshot.forward([1.0]), [[100 * np.exp(0.04), 50 * np.exp(0.01)]])


def test_a_snapshot_can_be_built_and_rolled_under_jit_and_grad():
    model = dated().model
    forward = lambda rate, days: wj.Snapshot(model, 100.0, rate).rolled(days).forward(2.0)  # noqa: E731
    assert jax.jit(jax.grad(forward))(0.03, 5.0) == pytest.approx(200 * np.exp(0.06))


@pytest.mark.parametrize("days", [0, 1, 3, 4, 40, 500])
def test_a_roll_leaves_every_clock_and_both_curves_on_their_days(days):
    rng = np.random.default_rng(days)

    def on_a_clock(model):
        return wj.Clocked(
            model, np.array([3, 4, 30, 365]) / 365, rng.uniform(0.01, 0.3, 4).cumsum()
        )

    model = on_a_clock(wj.Sum(on_a_clock(heston()), heston()))
    today = wj.Snapshot(model, 100.0, CURVE, 0.01, date=DAY)
    later, gone, t = today.rolled(days), days / 365, np.linspace(0, 3, 400)
    assert later.date == DAY + datetime.timedelta(days)
    for (_, old), (_, new) in zip(model.components(), later.model.components(), strict=True):
        expected = reading(old, t + gone) - reading(old, np.asarray(gone))
        np.testing.assert_allclose(reading(new, t), expected, atol=1e-13)
    np.testing.assert_allclose(later.discount(t), today.discount(t + gone) / today.discount(gone))
    np.testing.assert_allclose(
        later.forward(t), 100 * today.forward(t + gone) / today.forward(gone)
    )
    np.testing.assert_allclose(later.rolled(2).forward(t), today.rolled(days + 2).forward(t))
    wj.Clocked(later.model.model, later.model.times, later.model.readings)  # Still a valid clock


def test_files_and_pickles_keep_every_bit(tmp_path):
    several = wj.Snapshot(two_assets(), [100.0, 50.0], 0.05, [0.01, CURVE])
    for snapshot in dated().rolled(100), several:
        wj.save(snapshot, tmp_path / "s.json")
        assert json.loads((tmp_path / "s.json").read_text())["version"] == 3
        for back in wj.load(tmp_path / "s.json"), pickle.loads(pickle.dumps(snapshot)):
            assert jax.tree.structure(back) == jax.tree.structure(snapshot)
            assert all(map(np.array_equal, jax.tree.leaves(back), jax.tree.leaves(snapshot)))


def test_the_first_file_of_a_snapshot_opens():
    snapshot, expected = wj.load(FILE), dated().rolled(3)
    assert snapshot.date == datetime.date(2024, 3, 18)
    np.testing.assert_allclose(snapshot.forward([0.1, 3]), expected.forward([0.1, 3]), rtol=1e-15)
    np.testing.assert_allclose(snapshot.model.readings, expected.model.readings, rtol=1e-15)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2024-03-18", "18/03/2024", "date must be a date"),
        ('"spot": 100.0', '"spot": -1', "spot must be positive"),
        ("[0.5, 1.0, 2.0]", "[1.0, 0.5, 2.0]", "maturity must be increasing"),
        ("[0.03, 0.04, 0.035]", "[0.03]", "zero_rate must have shape"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, old, new, message):
    (tmp_path / "s.json").write_text(FILE.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        wj.load(tmp_path / "s.json")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wj.Snapshot(heston().process, 100), "model must be"),
        (lambda: wj.Snapshot(heston(), 100, rate=5), r"rate must be a decimal"),
        (lambda: wj.Snapshot(two_assets(), 100), r"spot must have shape \(2,\)"),
        (lambda: wj.Snapshot(two_assets(), [1, 2], 0, [0, 0, 0]), "list of 2"),
        (lambda: wj.Snapshot(heston(), 100).forward(DAY), "needs a snapshot with a date"),
        (lambda: dated().discount("2024-03-14"), "today or later"),
        (lambda: dated().rolled(0.5), "whole number"),
        (lambda: dated().rolled(-1), "non-negative"),
        (lambda: snapshot_of(heston(), CURVE), "needs a fit to the options"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_quotes_give_their_forwards_and_the_spot_behind_them():
    t = np.array([7, 9, 30, 60, 365, 700]) / 365
    forward, discount = 100 * np.exp(0.02 * t - 0.01 * (t > 0.5)), np.exp(-0.03 * t - 0.002 * t * t)
    quotes = wj.Quotes([[90.0], [110.0]], t, 0.2, forward, discount, date=DAY)
    snapshot = snapshot_of(heston(), quotes)
    assert (snapshot.date, snapshot.spot) == (DAY, pytest.approx(100, rel=1e-13))
    np.testing.assert_allclose(snapshot.forward(t), forward, rtol=1e-13)
    np.testing.assert_allclose(snapshot.discount(t), discount, rtol=1e-13)
    other = wj.Quotes(50.0, [0.3, 0.8], 0.3, [50.0, 50.0])
    both = snapshot_of(two_assets(), (quotes, other))
    np.testing.assert_allclose(both.forward([0.3, 0.8])[:, 1], 50, rtol=1e-13)
