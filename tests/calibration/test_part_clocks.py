"""A clock for each part, and one for the jumps."""

import jax
import numpy as np
import optax
import pytest
from surfaces import HESTON, synthetic

import wishjax as wj
from wishjax._calibration import part_clocks, posing
from wishjax._calibration.choices import Choices
from wishjax._calibration.targets.combined import targets

JUMPS = wj.Jumps(0.4, -0.15, 0.1)
BATES = wj.WishartSV(HESTON.process, HESTON.R, jumps=JUMPS)
EXPIRIES = np.geomspace(0.1, 2, 6)
RATES = np.array([[1.3, 0.7, 1.2, 0.9, 1, 1], [0.5, 2, 0.6, 1.3, 1, 0.8], [2, 1, 0.5, 1, 1.2, 1]])
READINGS = np.cumsum(RATES * np.diff(EXPIRIES, prepend=0), axis=1)
TRUTH = part_clocks.assembled(BATES, EXPIRIES, READINGS[:2])


def posed(data, **options):
    choices = Choices(**options)
    return posing.pose(targets(data, choices), choices)


def exact_loss(problem, x):
    p, q = problem.loss.penalty(problem.loss.coordinates, x)
    return float(problem.targets.valuation(problem.family.model(x)).misfit * np.exp(p @ p) + q @ q)


def test_the_gradient_is_that_of_the_exact_loss_with_the_vix():
    spike = wj.WishartSV.from_heston(0.01, 6, 0.01, 1.5, -0.5)
    start = part_clocks.assembled(wj.Sum(BATES, spike), EXPIRIES, READINGS)
    vix = wj.Quotes(np.linspace(22, 40, 7), [[0.15], [0.3]], 0.9, 25)
    problem = posed(synthetic(HESTON), start=start, vix=vix, pull=0.3)
    x = problem.family.starts[0]
    np.testing.assert_allclose([part.readings for part in problem.family.model(x).parts], READINGS)
    np.testing.assert_allclose(problem.family.point(problem.family.model(x)), x, atol=1e-9)
    loss, _ = jax.jit(type(problem.loss).expanded)(problem.loss, x)
    assert loss.value == pytest.approx(exact_loss(problem, x), rel=1e-4)
    for step in 1e-4 * np.random.default_rng(0).normal(size=(2, len(x))):
        change = exact_loss(problem, x + step) - exact_loss(problem, x - step)
        assert 4 * loss.gradient @ step == pytest.approx(change, rel=2e-3)


def test_a_correlation_weighs_each_part_by_its_own_clock():
    def part(c):
        S0 = 0.04 * np.array([[1, c], [c, 1]])
        return wj.WishartCorrelation(wj.Wishart(S0, -np.eye(2), 0.2 * np.eye(2), 2.0), [0, 0])

    start = part_clocks.assembled(wj.Sum(part(0.9), part(-0.5)), EXPIRIES, READINGS[:2])
    choices = Choices(start=start, correlation={0: 0.1, 0.5: 0.2})
    (target,) = targets([synthetic(HESTON)] * 2, choices).others
    block = jax.tree.map(lambda x: x[0], target.objective().blocks)
    times = np.column_stack(
        [np.interp(block.times[:, 0], [0, *EXPIRIES], [0, *r]) for r in READINGS[:2]]
    )
    errors = block.residuals(wj.Sum(part(0.9), part(-0.5)), times)
    np.testing.assert_allclose(errors.ravel(), 100 * (target.value(start)[0] - [0.1, 0.2]), 1e-6)


@pytest.fixture(scope="module")
def fit():
    return wj.calibrate(synthetic(TRUTH), start=BATES, clock="parts")


def test_two_clocks_are_recovered(fit):
    assert fit.rmse < 1e-5
    assert str(fit).startswith("Heston (d = 1) + Jumps, each on its own clock")
    # A part's parameters and its clock share a scale, which the expected jumps do not depend on.
    jumps = fit.model.parts[1]
    np.testing.assert_allclose(
        jumps.model.jumps.intensity * jumps.readings, 0.4 * READINGS[1], 0.02
    )


def test_such_a_model_is_a_start_that_keeps_its_clocks(fit):
    again = wj.calibrate(fit.quotes, start=fit.model)
    assert jax.tree.structure(again.model) == jax.tree.structure(fit.model)
    assert again.rmse < 1e-5
    held = posed(fit.quotes[:20], start=TRUTH, frozen=["clock"]).family
    for part, readings in zip(held.model(held.starts[0] + 0.3).parts, READINGS, strict=False):
        np.testing.assert_allclose(part.readings, readings)


def test_a_loop_of_ones_own_has_them_from_the_start():
    loop = wj.CalibrationLoop(synthetic(TRUTH), optax.sgd(0.0), start=BATES, clock="parts")
    model = jax.jit(loop.model)(loop.init())
    assert [part.model.title() for part in model.parts] == ["Heston (d = 1)", "Jumps"]
    assert part_clocks.has_part_clocks(loop.model(loop.init()))


@pytest.mark.parametrize(
    "value",
    [
        lambda model: wj.price(model, [0.6, 1, 1.5], 0.7),
        lambda model: wj.forward_start_price(model, [0.9, 1.1], 0.3, 0.7),
        lambda model: wj.vix_option_price(model, [0.2, 0.3], 0.3),
        lambda model: wj.variance_swap(model, 0.7),
    ],
    ids=["vanilla", "forward start", "vix", "variance swap"],
)
def test_a_part_of_jumps_alone_prices_as_they_do_within_a_part(value):
    apart = part_clocks.assembled(BATES, EXPIRIES, READINGS[[0, 0]])
    np.testing.assert_allclose(value(apart), value(wj.Clocked(BATES, EXPIRIES, READINGS[0])), 1e-7)


def test_it_is_saved_and_simulated(tmp_path):
    wj.save(TRUTH, tmp_path / "model.json")
    model = wj.load(tmp_path / "model.json")
    paths = wj.simulate(model, [1.0], 20_000, key=jax.random.key(0))
    payoff = np.maximum(0.85 - np.exp(paths.log_return[:, -1]), 0)
    exact = wj.price(TRUTH, 0.85, 1.0, call=False)
    assert abs(payoff.mean() - exact) < 4 * payoff.std() / len(payoff) ** 0.5
