"""The pieces under the optimiser, each against a plainer way to the same number."""

import dataclasses

import jax
import numpy as np
import pytest
from surfaces import HESTON, synthetic

import wishjax as wj
from wishjax._calibration import charts, posing
from wishjax._calibration.choices import Choices
from wishjax._calibration.diagnostics.log_strip import log_strip
from wishjax._calibration.targets import smiles
from wishjax._calibration.targets.combined import targets
from wishjax._models import meanings


@pytest.mark.parametrize("seed", range(20))
def test_a_condensed_smile_keeps_the_squared_error_of_any_smooth_model(seed):
    rng = np.random.default_rng(seed)
    k = np.sort(np.round(rng.normal(-0.1, 0.2, rng.integers(25, 400)), rng.integers(1, 4)))
    smile = smiles.Smile(1.0, k, 0.2 - 0.2 * k + 0.01 * rng.normal(size=k.size), rng.random(k.size))
    few, rest = smiles.condensed(smile)

    def error(own):
        model = np.sqrt(0.03 + 0.1 * (np.hypot(own.k - 0.05, 0.3) - 0.7 * own.k))
        return own.weight @ (model - own.vol) ** 2

    assert len(few.k) <= smiles.WIDTH
    assert error(few) + rest == pytest.approx(error(smile), rel=1e-5)


def test_the_gradient_is_that_of_the_exact_loss():
    """Two parts, a clock, many strikes, two blocks, the prior and a pull, by finite differences."""
    start = wj.Sum(HESTON, wj.WishartSV.from_heston(0.01, 6, 0.01, 1.5, -0.5))
    choices = Choices(start=start, clock=True, pull=0.3)
    problem = posing.pose(targets(synthetic(HESTON, strikes=30, expiries=14), choices), choices)
    rng = np.random.default_rng(0)
    x = problem.family.starts[0] + 0.1 * rng.normal(size=problem.family.starts.shape[1])
    loss, _ = jax.jit(type(problem.loss).expanded)(problem.loss, x)

    def exact(x):
        p, q = problem.loss.penalty(problem.loss.coordinates, x)
        return float(
            problem.targets.valuation(problem.family.model(x)).misfit * np.exp(p @ p) + q @ q
        )

    assert loss.value == pytest.approx(exact(x), rel=1e-7)
    for step in 1e-5 * rng.normal(size=(3, len(x))):
        assert 4 * loss.gradient @ step == pytest.approx(
            exact(x + step) - exact(x - step), rel=1e-4
        )


def test_any_coordinates_stay_within_the_limits():
    rng, box = np.random.default_rng(0), charts.Between((3,), 0.2, (-0.5, 1, 2), (0.3, 1e4, 2))
    inside = jax.vmap(box.decode)(10 * rng.normal(size=(200, 3)))
    assert (np.abs(np.clip(inside, np.array(box.low), np.array(box.high)) - inside) < 1e-9).all()
    stable = jax.vmap(charts.Stable((3, 3), 1.0, 0.05).decode)(rng.normal(size=(200, 9)))
    assert np.linalg.eigvals(stable).real.max() < -0.05


def test_the_models_vix_and_long_run_vol_count_jumps_and_the_clock():
    jumpy = wj.WishartSV.from_heston(0.02, 3, 0.03, 0.5, -0.6, jumps=wj.Jumps(0.4, -0.2, 0.1))
    model = wj.Clocked(wj.Sum(HESTON, jumpy), [0.05, 0.2], [0.08, 0.2])
    own = 0.08 + (30 / 365 - 0.05) * 0.12 / 0.15

    def variance(v0, kappa, theta):
        return theta * own + (v0 - theta) * -np.expm1(-kappa * own) / kappa

    total = variance(0.04, 1.5, 0.06) + variance(0.02, 3, 0.03)
    total += own * 0.4 * 2 * (np.exp(-0.2 + 0.005) - 1 + 0.2)
    assert meanings.vix(model.components()) == pytest.approx(np.sqrt(total * 365 / 30), rel=1e-12)
    assert model.meanings()["Spot vol"] == f"{np.sqrt(1.6 * (0.04 + 0.02 + 0.4 * 0.05)):.1%}"
    assert model.meanings()["Long-run vol"] == f"{np.sqrt(0.06 + 0.03 + 0.4 * 0.05):.1%}"


def test_the_log_strip_of_a_models_quotes_is_its_vix():
    maturity = np.array([[23], [37]]) / 365
    strike = np.exp(0.2 * np.sqrt(maturity) * np.linspace(-3, 2, 40))
    quotes = wj.Quotes(
        strike, maturity, wj.implied_vol(wj.price(HESTON, strike, maturity), strike, maturity)
    )
    assert log_strip(quotes) == pytest.approx(meanings.vix(HESTON.components()), rel=2e-3)
    assert log_strip(dataclasses.replace(quotes, implied_vol=0.3)) == pytest.approx(0.3, rel=1e-4)
    assert log_strip(dataclasses.replace(quotes, maturity=quotes.maturity + 0.2)) is None


def with_vols(quotes, vols, **more):
    return dataclasses.replace(quotes, implied_vol=vols, **more)


def test_an_objective_follows_its_quotes_on_a_fixed_layout():
    """Condensed and whole smiles, quotes with no weight, two assets, the VIX and a curve."""
    rng = np.random.default_rng(0)
    many, few = synthetic(HESTON, 30, 14, noise=0.002), synthetic(HESTON, noise=0.002)
    vix = wj.Quotes(np.linspace(16, 40, 15), [[0.1], [0.3]], 0.9, [[20], [21]])
    weights = rng.random(len(many) + len(few)) * (rng.random(len(many) + len(few)) > 0.1)

    def assets(q):
        both = with_vols(many, q[: len(many)]), with_vols(few, q[len(many) :])
        return targets(both, Choices(weights=weights, correlation=0.5)).main

    def of_vix(q):
        quotes = with_vols(vix, q[:-2], forward=np.repeat(q[-2:], 15))
        return targets(few, Choices(vix=quotes)).others[0]

    def curve(q):
        return targets(wj.YieldCurve([1, 2, 5], q), Choices()).main

    cases = {
        assets: np.concatenate([many.implied_vol, few.implied_vol]),
        of_vix: np.append(vix.implied_vol, [20, 21]),
        curve: np.array([0.03, 0.035, 0.04]),
    }
    for make, quoted in cases.items():
        moved = quoted * (1 + 0.05 * rng.normal(size=len(quoted)))
        objective, expected = make(quoted).objective(), make(moved).objective()
        shift = jax.jit(type(make(quoted).cells()).shift)(make(quoted).cells(), objective, moved)
        found, weighed = objective.blocks.quoted + shift.cells, shift.cells != 0
        assert weighed.sum() >= min(len(quoted) // 2, 26)
        np.testing.assert_allclose(found[weighed], expected.blocks.quoted[weighed], rtol=1e-9)
        assert objective.offset + shift.offset == pytest.approx(float(expected.offset), abs=1e-9)
