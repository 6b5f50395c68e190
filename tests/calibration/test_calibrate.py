import jax
import numpy as np
import optax
import pytest
from samples import random_model, two_factor
from surfaces import HESTON, market, synthetic
from truth import assert_close, ode_charfn, shared_file

import wishjax as wj
from wishjax._calibration import charts
from wishjax._calibration.choices import Choices
from wishjax._calibration.family.gauge import canonical, free_rotations
from wishjax._calibration.targets.combined import targets
from wishjax._market.black import otm_price
from wishjax._numerics.parameters import parameters, with_parameters


def sum_of_squares(fit):
    return 1e4 * len(fit.errors) * fit.rmse**2


@pytest.mark.filterwarnings("ignore:the fit to .* is poor")
def test_dax():
    quotes = market("dax_2002-07-05.csv")
    lifted, bound = wj.calibrate(quotes, gindikin=False), wj.calibrate(quotes)
    assert sum_of_squares(lifted) <= 13.5
    assert lifted.converged
    assert lifted.arbitrage.free
    assert sum_of_squares(bound) <= 195
    assert bound.gindikin_binds
    assert "--no-gindikin" in str(bound)
    assert sum_of_squares(wj.calibrate(quotes, d=1)) == pytest.approx(181.5, abs=0.05)
    assert sum_of_squares(wj.calibrate(quotes, jumps=True)) <= 24.5


@pytest.mark.filterwarnings("ignore:the fit to .* is poor")
def test_spx():
    quotes = market("spx_2023-02-15_clean.csv")
    assert wj.calibrate(quotes, gindikin=False).rmse <= 0.0045
    assert wj.calibrate(quotes).rmse <= 0.0089


def test_treasury_curve():
    assert wj.calibrate(wj.read_curve(shared_file("market/ust_par_2023.csv"))).rmse < 8e-4


def test_recovers_a_two_factor_surface():
    truth = two_factor(alpha=1.3, M=[[-4, -1], [0, -0.6]])
    fit = wj.calibrate(synthetic(truth))
    assert fit.rmse < 2e-5
    assert (np.diff(fit.history) <= 0).all()
    assert not fit.gindikin_binds
    assert fit.arbitrage is None


@pytest.mark.parametrize("M", [[-3, -3], [-1, 0]])
def test_leaves_a_start_with_decoupled_factors(M):
    start = two_factor(S0=0.02 * np.eye(2), M=np.diag(M), Q=np.diag(M) / -12, R=-0.7 * np.eye(2))
    assert wj.calibrate(synthetic(two_factor()), start=start).rmse < 1e-4


def test_recovers_jumps():
    fit = wj.calibrate(synthetic(two_factor(alpha=1.3, jumps=wj.Jumps(0.5, -0.2, 0.1))), jumps=True)
    assert fit.rmse < 1e-4
    assert fit.model.jumps.Lambda is None


def test_recovers_heston_within_its_standard_errors():
    fit = wj.calibrate(synthetic(HESTON, noise=1e-3), d=1)
    assert fit.converged
    assert fit.rmse == pytest.approx(1e-3, rel=0.2)
    found = fit.uncertainty()
    truth = np.array([0.04, -0.75, 0.35, 1.5 * 0.06 / 0.35**2, -0.7])
    assert found.names == ("S0[0,0]", "M[0,0]", "Q[0,0]", "alpha", "R[0,0]")
    assert (np.abs(found.values - truth) < 4 * found.standard_errors).all()
    assert (found.standard_errors < 0.05 * np.abs(truth)).all()
    assert found.undetermined == ()
    frame = fit.to_frame()
    np.testing.assert_allclose(frame.model_vol - frame.implied_vol, frame.error)


def test_one_expiry_leaves_the_term_structure_open():
    fit = wj.calibrate(synthetic(HESTON, expiries=1, noise=1e-3), d=1)
    assert fit.uncertainty().undetermined


def test_warm_start_weights_and_reuse_of_compiled_code(compiled):
    quotes = synthetic(HESTON)
    assert wj.calibrate(quotes, start=HESTON).steps <= 5
    compiled.clear()
    larger = synthetic(HESTON, strikes=13, expiries=9)
    spoiled = np.arange(len(larger)) % 7 == 0
    larger = wj.Quotes(larger.strike, larger.maturity, larger.implied_vol + 0.1 * spoiled, 100)
    fit = wj.calibrate(larger, d=1, weights=~spoiled)
    assert np.abs(fit.errors[~spoiled]).max() < 1e-7
    assert fit.rmse > 0.03
    assert "jit(descend)" not in compiled


@pytest.mark.filterwarnings("ignore:the fit to .* is poor")
def test_frozen_parameters_and_price_errors():
    quotes = synthetic(HESTON, noise=5e-3)
    fit = wj.calibrate(quotes, d=1, frozen={"R": -0.5, "alpha": 0.8}, error="price")
    assert fit.model.R[0, 0] == -0.5
    assert fit.model.process.alpha == 0.8

    def loss(model):
        prices = wj.price(model, quotes.strike, quotes.maturity, 100)
        return np.sum((prices - market_prices) ** 2)

    k = np.log(quotes.strike / 100)
    market_prices = 100 * otm_price(k, quotes.implied_vol * np.sqrt(quotes.maturity))
    market_prices += np.maximum(100 - quotes.strike, 0)
    for name in ("S0", "M", "Q"):
        for factor in (0.99, 1.01):
            moved = with_parameters(fit.model, {name: factor * parameters(fit.model)[name]})
            assert loss(moved) > loss(fit.model)


def test_a_start_that_gives_nan_is_survived():
    hopeless = wj.WishartSV(wj.Wishart([[1e200]], [[1e200]], [[1e200]], 1.0), [[0.0]])
    quotes = synthetic(HESTON)
    with pytest.raises(ValueError, match="no start gave finite prices"):
        wj.calibrate(quotes, start=hopeless)
    assert wj.calibrate(quotes, start=hopeless, starts=3).rmse < 1e-7


def test_lbfgs_and_a_loop_of_ones_own():
    quotes = synthetic(HESTON)
    assert wj.calibrate(quotes, d=1, optimizer=optax.lbfgs(), starts=2).rmse < 1e-6
    loop = wj.CalibrationLoop(quotes, optax.adam(0.03), d=1)
    state, errors = jax.lax.scan(lambda state, _: loop.step(state), loop.init(), length=400)
    assert errors[-1] < 0.002 < errors[0]
    assert loop.model(state).R[0, 0] == pytest.approx(-0.7, abs=0.05)


def test_the_papers_formula_recovers_its_own_family():
    Q = np.array([[0.45, 0.1], [0, 0.2]])
    M = Q.T @ Q @ np.array([[-14, 5], [5, -20]])
    R = (Q @ np.array([[-1.5, 0.2], [0.2, -2.5]])).T
    quotes = synthetic(two_factor(M=M, Q=Q, R=R, alpha=1.4))
    fit = wj.calibrate(
        quotes, method=wj.CameronMartin(), optimizer=optax.lbfgs(), starts=1, max_steps=400
    )
    assert fit.rmse < 2e-4
    process = fit.model.process
    for x in (np.linalg.solve(process.A, process.M), np.linalg.solve(process.Q, fit.model.R.T)):
        assert_close(x, x.T, 1e-7)


def test_several_assets_with_a_pinned_correlation():
    process = wj.Wishart(
        [[0.04, 0.018], [0.018, 0.09]], [[-1, 0], [0, -0.7]], [[0.25, 0.1], [0, 0.3]], 1.4
    )
    truth = wj.WishartCorrelation(process, [-0.6, -0.4])
    with pytest.warns(wj.AccuracyWarning, match="do not pin the assets' correlation over time"):
        fit = wj.calibrate([synthetic(truth, asset=i) for i in (0, 1)], correlation=0.3, starts=3)
    S0 = fit.model.process.S0
    assert fit.rmse < 1e-4
    assert S0[0, 1] / np.sqrt(S0[0, 0] * S0[1, 1]) == pytest.approx(0.3, abs=1e-12)


@pytest.mark.parametrize("kind", ["zero", "par"])
def test_recovers_a_curve_and_compiles_nothing_when_its_tenors_shift(kind, compiled):
    truth = wj.WishartShortRate(wj.Wishart([[0.05]], [[-0.2]], [[0.05]], 4.0), [[1.0]], 0.005)
    maturity = np.array([0.25, 1, 2, 5, 10, 20, 30])
    rates = getattr(wj, f"{kind}_rate")
    # A day later adds a coupon to each bond, and uneven shifts leave no coupon date shared.
    for number, days in enumerate([0, 1, -1, np.arange(7)]):
        tenors, before = maturity + days / 365, len(compiled)
        fit = wj.calibrate(wj.YieldCurve(tenors, rates(truth, tenors), kind=kind), d=1)
        assert fit.rmse < 1e-6
        assert number == 0 or compiled[before:] == []
    assert "bp" in str(fit)


def test_the_scan_finds_negative_densities():
    """A negative variance along one axis, forced past the checks, is no model at all."""
    target = targets(synthetic(two_factor()), Choices()).main
    assert target.arbitrage(two_factor()).free
    eye = np.eye(2)
    model = two_factor(
        S0=0.02 * eye, M=np.diag([-0.1, -8]), Q=np.diag([1, 0.3]), R=0 * eye, alpha=1
    )
    broken = with_parameters(model, {"S0": np.diag([-0.03, 0.3]), "alpha": np.asarray(0.02)})
    assert not target.arbitrage(broken).free


@pytest.mark.parametrize(
    "chart",
    [
        charts.Free((3, 3), 0.5),
        charts.AtLeast((), 0.5, 1.0),
        charts.Semidefinite((3, 3), 0.04),
        charts.Symmetric((2, 2)),
        charts.Contraction((3, 3)),
        charts.Contraction((3,)),
        charts.Positive((3,), 0.5),
        charts.Between((4,), 0.2, (-0.5, 0.0, -np.inf, -np.inf), (0.3, np.inf, 2.0, np.inf)),
        charts.Stable((3, 3), 1.0, 0.05),
    ],
)
def test_charts_round_trip(chart):
    decode = jax.jit(chart.decode)
    value = np.asarray(decode(np.linspace(0.2, 0.5, chart.size) ** 2 + 0.2))
    assert_close(decode(chart.encode(value)), value, 1e-12)


@pytest.mark.parametrize("frozen", [frozenset(), frozenset({"M"})])
def test_canonical_rotation_keeps_the_law(frozen):
    model = random_model(np.random.default_rng(0), 3)
    values = {k: np.asarray(v) for k, v in parameters(model).items()}
    values = canonical(model, values, free_rotations(model, frozen))
    assert not np.tril(values["Q"], -1).any()
    assert (values["M"] == model.process.M).all() == bool(frozen)
    assert_close(ode_charfn(with_parameters(model, values), 3, 1), ode_charfn(model, 3, 1), 1e-11)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"d": 0}, "d must be a whole number from 1 to 10"),
        ({"d": 2, "start": HESTON}, "dimensions must agree"),
        ({"start": two_factor(alpha=0.3, gindikin=False)}, "below the Gindikin bound"),
        ({"frozen": ["kappa"]}, "frozen must name some of S0, M"),
        ({"frozen": ["M"]}, "nothing gives its value"),
        ({"frozen": {"alpha": 0.2}}, "alpha must be at least"),
        ({"weights": [1, 2]}, r"weights must have shape \(6,\)"),
        ({"weights": np.zeros(6)}, "must not all be zero"),
        ({"error": "bid"}, "error must be"),
        ({"optimizer": "adam"}, "optimizer must be an optax optimiser"),
        ({"correlation": 0.5}, "several assets"),
        ({"jumps": "yes"}, "jumps must be"),
        ({"d": ()}, "d must list the sizes of 1 to 8 parts"),
        ({"d": (2, 0)}, "d must be a whole number from 1 to 10"),
        ({"d": (2, 1), "start": HESTON}, r"must agree, got 2\+1 from d and 1 from start"),
        ({"d": (2, 1), "frozen": {"M": -1.0}}, r"frozen part0.M must have shape \(2, 2\)"),
        ({"auto": True, "gindikin": False}, "true process"),
        ({"auto": True, "frozen": {"M": 0.0}}, "frozen M does not revert"),
        ({"frozen": 5}, "frozen must be names"),
        ({"clock": "yes"}, "clock must be True or False"),
        ({"clock": True, "frozen": ["clock"]}, "from a Clocked start"),
        ({"bounds": {"kappa": (0, 1)}}, "bounds must name some of S0, M"),
        ({"bounds": {"alpha": (3, 2)}}, "low <= high"),
        ({"bounds": {"alpha": (np.nan, 2)}}, "low <= high"),
        ({"bounds": {"alpha": (0, 0.5)}}, "leave no valid value"),
        ({"bounds": {"alpha": 2}}, r"must be \(low, high\)"),
        ({"pull": 0.1}, "needs a start"),
        ({"pull": -1, "start": HESTON}, "non-negative"),
        ({"weights": "spread"}, "needs quotes with bids and asks"),
        ({"weights": "vega"}, "an array or 'spread'"),
        ({"market_weights": {"vix": 2}}, "market_weights must map some of"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        wj.calibrate(wj.Quotes([0.9, 1, 1.1], [[0.5], [1]], 0.2), **options)
