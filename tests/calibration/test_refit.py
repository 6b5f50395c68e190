"""The fit as a function of its quotes, on Heston's model, whose optimum SciPy can find too."""

import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.optimize
from surfaces import HESTON, rmse_on, synthetic, vols
from vega_truth import swap

import wishjax as wj
from wishjax._calibration import refit
from wishjax._calibration.family import gauge
from wishjax._numerics.parameters import parameters


@pytest.fixture(scope="module")
def quotes():
    """A smile that Heston's model cannot match, so the errors that remain bend the loss."""
    made = synthetic(HESTON, noise=0.002)
    bend = 0.03 * np.log(made.strike / made.forward) ** 2 / made.maturity**1.5
    return dataclasses.replace(made, implied_vol=made.implied_vol + bend)


@pytest.fixture(scope="module")
def fit(quotes):
    return wj.calibrate(quotes, d=1, starts=2)


def scipy_fit(quotes, quoted):
    def errors(x):
        model = wj.WishartSV.from_heston(*x)
        return vols(model, quotes.strike / quotes.forward, quotes.maturity) - quoted

    tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14, "x_scale": "jac", "jac": "3-point"}
    bounds = [0, 0, 0, 0, -1], [1, 50, 1, 5, 1]
    found = scipy.optimize.least_squares(
        errors, [0.04, 1.5, 0.06, 0.7, -0.7], bounds=bounds, **tight
    )
    return wj.WishartSV.from_heston(*found.x)


def test_refits_and_vegas_are_those_of_an_independent_optimiser(fit, quotes):
    risk, q = fit.risk(swap), quotes.implied_vol
    bump = 1e-3 * ((quotes.maturity > 0.5) & (quotes.strike < quotes.forward))
    up, down = (float(swap(scipy_fit(quotes, q + sign * bump))) for sign in (1, -1))
    assert swap(fit.refit(q + bump)) == pytest.approx(up, rel=1e-5)
    assert risk.vega @ bump == pytest.approx((up - down) / 2, rel=1e-3)
    assert risk.value == pytest.approx(float(swap(fit.model)), rel=1e-3)
    assert not risk.standard_error.any()


@pytest.mark.parametrize("vol", [0.2, 0.6])
def test_a_flat_surface_has_blacks_vega(quotes, vol):
    flat = wj.calibrate(dataclasses.replace(quotes, implied_vol=vol), d=1, starts=2)
    assert flat.risk(swap).vega.sum() == pytest.approx(2 * vol, rel=1e-3)
    assert swap(flat.refit(np.full(len(quotes), 1.05 * vol))) == pytest.approx(
        (1.05 * vol) ** 2, rel=1e-3
    )


def test_a_refit_is_as_good_as_a_cold_fit(fit, quotes):
    moved = dataclasses.replace(quotes, implied_vol=1.05 * quotes.implied_vol)
    model = fit.refit({"options": moved.implied_vol})
    assert jax.tree.structure(model) == jax.tree.structure(fit.model)
    assert rmse_on(model, moved) <= 1.0001 * wj.calibrate(moved, d=1, starts=2).rmse


def test_both_modes_give_the_vega(fit, quotes):
    vega, q = fit.risk(swap).vega, quotes.implied_vol
    np.testing.assert_allclose(jax.grad(lambda q: swap(fit.refit(q)))(q), vega, atol=1e-7)
    np.testing.assert_allclose(jax.jacfwd(lambda q: swap(fit.refit(q)))(q), vega, atol=1e-7)
    with pytest.raises(TypeError, match="first derivatives"):
        jax.hessian(lambda s: fit.refit(s * q).R.sum())(1.0)


def test_scenarios_train_in_a_compiled_loop_and_bad_ones_are_nan(fit, quotes):
    """Each scenario learns the factor on its vols at which the swap is worth 0.06."""
    fresh = pickle.loads(pickle.dumps(fit))  # Its first refit is then inside the transformations.

    @jax.jit
    @jax.vmap
    @jax.value_and_grad
    def loss(factor):
        return 1e4 * (swap(fresh.refit(factor * quotes.implied_vol)) - 0.06) ** 2

    factors, optimiser = jnp.array([0.95, 1.2, -1.0]), optax.sgd(3e-3)
    state = optimiser.init(factors)
    for _ in range(12):
        values, gradients = loss(factors)
        updates, state = optimiser.update(gradients, state)
        factors = optax.apply_updates(factors, updates)
    assert np.isnan([values[2], gradients[2]]).all()
    for factor in factors[:2]:
        assert swap(fit.refit(factor * quotes.implied_vol)) == pytest.approx(0.06, rel=1e-4)


@pytest.mark.filterwarnings("ignore:the fit to .* is poor")
def test_a_fit_made_with_optax_goes_on_to_the_same_optimum(fit, quotes):
    short = wj.calibrate(quotes, d=1, starts=1, optimizer=optax.adam(0.03), max_steps=60)
    assert short.rmse > 1.01 * fit.rmse
    np.testing.assert_allclose(short.risk(swap).vega, fit.risk(swap).vega, atol=1e-6)


def test_a_quote_without_weight_has_no_vega(quotes):
    weights = np.random.default_rng(0).random(len(quotes)) * (np.arange(len(quotes)) % 5 > 0)
    risk = wj.calibrate(quotes, d=1, starts=2, weights=weights).risk(swap)
    np.testing.assert_array_equal(risk.vega == 0, weights == 0)


def test_a_refit_that_fails_says_so(fit, quotes, monkeypatch):
    base = fit._refitter()._base
    for name, stand_in, message in (
        ("_misfit", 4 * base.misfit, "too far from the fit's"),
        ("_optimum", base._replace(converged=np.False_), "did not converge"),
    ):
        with monkeypatch.context() as patch:
            patch.setattr(refit, name, lambda *_, found=stand_in: found)
            with pytest.warns(wj.AccuracyWarning, match=message):
                fit.refit(quotes.implied_vol)
            value, gradient = jax.value_and_grad(lambda q: swap(fit.refit(q)))(quotes.implied_vol)
        assert np.isnan(value) and np.isnan(gradient).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda q: q[1:], r"each of the 54 quotes, got shape \(53,\)"),
        (lambda q: np.stack([q, q]), "use jax.vmap"),
        (lambda q: np.where(np.arange(54) == 7, np.nan, q), "finite, got nan at index 7"),
        (lambda q: np.where(np.arange(54) == 3, -q, q), "positive, got -0.* at index 3"),
        (lambda q: {"vix": q}, "fit's markets, options, got 'vix'"),
        (lambda q: "vols", "real numbers"),
    ],
)
def test_bad_quotes(fit, quotes, change, message):
    with pytest.raises(ValueError, match=message):
        fit.refit(change(quotes.implied_vol))


def test_a_fit_that_was_differentiated_pickles_as_before(fit):
    before = pickle.dumps(dataclasses.replace(fit))
    fit.risk(swap)
    assert len(pickle.dumps(fit)) == len(before)


def test_the_table_buckets_every_vega(fit, quotes):
    risk = fit.risk(lambda model: jnp.stack([swap(model), 2 * swap(model)]))
    table = risk.table()
    assert risk.vega.shape == risk.standard_error.shape == (2, len(quotes))
    np.testing.assert_allclose(table.loc[0].index, np.unique(quotes.maturity))
    np.testing.assert_allclose(table.loc[0].sum(axis=1), risk.vega[0].reshape(6, 9).sum(1) / 100)
    np.testing.assert_allclose(table.loc[1], 2 * table.loc[0])
    distance = np.log(quotes.strike / 100) / (quotes.implied_vol * quotes.maturity**0.5)
    assert table.loc[0]["ATM"].sum() == pytest.approx(
        risk.vega[0, abs(distance) < 0.25].sum() / 100
    )
    with pytest.raises(ValueError, match="one number"):
        wj.plots.vega(risk)
    drawn = wj.plots.vega(fit.risk(swap)).axes[0].images[0].get_array()
    np.testing.assert_allclose(drawn, table.loc[0])


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (0.5, "function of the model"),
        (lambda model: model, "must return an array"),
        (lambda model: model.R[0, 0] * 1j, "real numbers"),
        (lambda model: jnp.sqrt(model.R[0, 0]), "not finite"),
    ],
)
def test_bad_products(fit, f, message):
    with pytest.raises(ValueError, match=message):
        fit.risk(f)


def test_bad_hedges(fit):
    risk = fit.risk(swap)
    for index in ([], [54], [0.5], np.ones(3, bool), [[1, 2]]):
        with pytest.raises(ValueError, match="positions among the 54 quotes"):
            risk.hedge(index)
    with pytest.raises(ValueError, match="got 53 twice"):
        risk.hedge([53, -1])
    with pytest.raises(ValueError, match="some of options, got 'vix'"):
        risk.hedge({"vix": [0]})


def test_a_position_in_listed_options_is_hedged_by_selling_them(fit, quotes):
    quotes, held = dataclasses.replace(quotes, discount=0.9), np.zeros(len(quotes))
    held[[4, 30, 50]] = 2, -1, 5
    contract = quotes.strike, quotes.maturity, quotes.forward, quotes.discount
    vega = jax.grad(lambda vol: held @ wj.black_price(vol, *contract))(quotes.implied_vol)
    risk = wj.calibrate(quotes, d=1, starts=2).risk(swap)
    risk = dataclasses.replace(risk, vegas={"options": np.asarray(vega)})
    np.testing.assert_allclose(risk.hedge([4, 11, 30, 50]), [-2, 0, 1, -5], atol=1e-9)


def test_the_range_is_that_of_a_constrained_optimiser(fit, quotes):
    def far_swap(model):
        return wj.variance_swap(model, 5.0)

    def rmse(x):
        return rmse_on(wj.WishartSV.from_heston(*x), quotes)

    low, high = fit.price_range(far_swap)
    centre, unit = float(far_swap(fit.model)), np.array([0.004, 0.3, 0.006, 0.1, 0.05])
    within = {"type": "ineq", "fun": lambda x: 1.05 - rmse(x * unit) / fit.rmse}
    for end, sign in ((low, -1), (high, 1)):
        assert end.value == pytest.approx(float(far_swap(end.model)), rel=1e-12)
        assert rmse_on(end.model, quotes) <= 1.05 * fit.rmse
        truth = scipy.optimize.minimize(
            lambda x, sign=sign: -sign * far_swap(wj.WishartSV.from_heston(*x * unit)) / 0.01,
            np.array([0.04, 1.5, 0.06, 0.7, -0.7]) / unit,
            method="SLSQP",
            bounds=[(1, 50)] * 4 + [(-19, 0)],
            constraints=within,
        )
        assert 0.93 < (end.value - centre) / (-sign * 0.01 * truth.fun - centre) < 1.001


def test_bad_ranges(fit):
    with pytest.raises(ValueError, match="slack must be non-negative"):
        fit.price_range(swap, -0.1)
    with pytest.raises(ValueError, match="one number"):
        fit.price_range(lambda model: model.R * np.ones(2))


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_the_traced_rotation_is_the_plain_one_and_has_its_derivative(rank):
    rng, eye = np.random.default_rng(rank), np.eye(3)
    template = wj.WishartSV(wj.Wishart(eye, -eye, eye, 3.0), 0 * eye)
    start, direction = rng.normal(size=(2, 4, 3, 3))

    def rotated(t):
        root, M, Q, R = start + t * direction
        values = {"S0": root[:, :rank] @ root[:, :rank].T, "M": M, "Q": Q, "R": R}
        return gauge.canonical(template, parameters(template) | values, [(True, True)])

    values, slopes = jax.jit(lambda: jax.jvp(rotated, (0.0,), (1.0,)))()
    assert all(np.isfinite(x).all() for x in slopes.values())
    for name in ("S0", "M", "Q", "R") if rank > 1 else ("S0",):  # Equal eigenvalues pin no axes.
        np.testing.assert_allclose(values[name], rotated(0.0)[name], atol=1e-12)
        difference = (rotated(1e-6)[name] - rotated(-1e-6)[name]) / 2e-6
        np.testing.assert_allclose(slopes[name], difference, atol=1e-6)


def test_simulated_vegas_are_near_the_exact_ones_and_do_not_claim_to_be_exact(fit):
    def put(paths):
        return jnp.maximum(1 - jnp.exp(paths.log_return[:, -1]), 0)

    simulated = fit.risk(lambda m: wj.monte_carlo(m, put, [1.0], 20_000, key=jax.random.key(0)))
    exact = fit.risk(lambda model: wj.price(model, 1.0, 1.0, call=False))
    assert simulated.vega.sum() == pytest.approx(exact.vega.sum(), rel=0.05)
    assert np.isnan(simulated.standard_error).all() and not exact.standard_error.any()
