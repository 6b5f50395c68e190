import jax
import numpy as np
import pytest
from samples import random_model, random_semidefinite, random_symmetric, two_factor
from truth import assert_close, ode_laplace, ode_riccati, reference

import wishjax as wj

EYE = np.eye(2)


def check(process, t, w, v, tolerance=1e-10):
    """Always complex, so that one compilation serves each model structure."""
    w, v = np.asarray(w, complex), np.asarray(v, complex)
    found, truth = wj.riccati(process, t, w=w, v=v), ode_riccati(process, t, w, v)
    for actual, expected in zip(found, truth, strict=True):
        assert_close(actual, expected, tolerance)


def test_reference_cases():
    for case in reference("riccati"):
        w, v = (np.asarray(case[name], complex) for name in "wv")
        psi, phi = wj.riccati(wj.Wishart(**case["process"]), case["t"], w=w, v=v)
        assert_close(psi, np.asarray(case["psi"]), 1e-10)
        assert_close(phi, case["phi"], 1e-10)


@pytest.mark.parametrize(
    ("d", "general_b"), [(1, False), (1, True), (2, False), (2, True), (3, False), (5, False)]
)
def test_random_problems_stay_on_the_branch_of_the_ode(d, general_b):
    rng = np.random.default_rng(d)
    for _ in range(60 if d == 2 else 15):
        w, v = (
            10 ** rng.uniform(-2, 2) * (random_semidefinite(rng, d) + 8j * random_symmetric(rng, d))
            for _ in "wv"
        )
        check(random_model(rng, d, general_b).process, 10 ** rng.uniform(-2, 1), w, v)


def test_logarithm_winds_past_the_principal_branch():
    """Both eigenvalues of B turn by more than a right angle, so log det B leaves (-pi, pi]."""
    process = wj.Wishart(0.01 * EYE, -0.5 * EYE, 0.5 * EYE, 2.5)
    turned = 0
    for t in np.geomspace(0.01, 3, 12):
        w, v = 300j * EYE, -60j * EYE
        check(process, t, w, v)
        root = np.sqrt(0.25 + 0.5 * v[0, 0])
        log_det = 2 * ode_riccati(process, t, w, v)[1] / 2.5 - (2 * root - 1) * t
        turned += abs(log_det.imag) > np.pi
    assert turned


@pytest.mark.parametrize(
    ("M", "Q", "w", "v"),
    [
        (-3 * EYE, EYE / 4, EYE, EYE),  # Repeated eigenvalues
        ([[-1, 1], [0, -1]], EYE / 4, EYE, 0 * EYE),  # A Jordan block
        (0 * EYE, EYE / 4, EYE, 0 * EYE),
        ([[0, 1], [0, 0]], EYE / 4, EYE, 0 * EYE),
        ([[0, 3], [-3, 0]], [[0.3, 0.1], [0, 0.1]], EYE, 0 * EYE),  # A pure rotation
        ([[0.6, 0.3], [0.2, -1]], EYE / 4, EYE, 0 * EYE),  # One unstable mode swamps the other
        ([[0.6, 0.3], [0.2, -1]], EYE / 4, 0 * EYE, 1e-4 * EYE),
        ([[0.3, 0.3], [0.2, -1]], EYE / 4, 0 * EYE, 0 * EYE),
        ([[-1, 0.5], [0.2, -2]], [[0.4, 0.3], [0, 0]], EYE, EYE),
        ([[-1, 0.5], [0.2, -2]], 0 * EYE, EYE, EYE),
        ([[-1, 0.5], [0.2, -2]], EYE / 4, 1e6 * EYE, EYE),
        ([[-50, 40], [0, -0.01]], [[2, 0.1], [0, 1e-4]], 0 * EYE, EYE),
    ],
)
def test_degenerate_problems(M, Q, w, v):
    for t in (0, 1e-8, 1e-3, 1, 60):
        check(wj.Wishart(0.04 * EYE, M, Q, 1.5), t, w, v)


def test_long_horizons():
    for v in (0 * EYE, EYE):
        check(wj.Wishart(0.04 * EYE, [[1, 1], [-1, -1]], [[0.3, 0.1], [0, 0.1]], 3.0), 1000, EYE, v)
    check(wj.Wishart(0.04 * EYE, -0.3 * EYE, EYE / 4, 3.0), 1000, EYE, EYE)
    check(wj.Wishart(0.04 * EYE, [[0.4, 0.3], [0.2, -1]], EYE / 4, 3.0), 1000, EYE, 0 * EYE)


@pytest.mark.parametrize("Q", [0, 1e-9, 1e-4, 0.5])
@pytest.mark.parametrize("M", [-2, 0, 0.3])
def test_one_factor_limits(M, Q):
    for t in (0, 0.01, 10):
        for v in (0, 1e-7, 2 + 5j):
            check(wj.Wishart([[0.04]], [[M]], [[Q]], b=[[0.06]]), t, [[0.5]], [[v]])


def test_huge_alpha_with_tiny_volatility():
    check(wj.Wishart(0.04 * EYE, [[-3, 1], [0, -1]], 1e-5 * EYE, 1e9), 10, EYE, EYE)


def test_real_in_real_out_with_broadcasting():
    process, rng = two_factor().process, np.random.default_rng(0)
    t, w = np.array([[0.0], [0.5], [4.0]]), np.array([random_semidefinite(rng, 2) for _ in "ab"])
    value = wj.laplace(process, t, w=w, v=EYE)
    assert value.dtype == np.float64
    assert_close(value, [[ode_laplace(process, s, x, EYE) for x in w] for s in t[:, 0]], 1e-12)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_explosion_is_found_when_a_doubling_lands_on_the_pole(d):
    """psi = -tan t. At these horizons some power of two of the first step is exactly pi/2."""
    eye = np.eye(d)
    process = wj.Wishart(0.04 * eye, 0 * eye, eye / 2**0.5, 2.0)
    t = np.pi * 2.0 ** np.arange(5)[:, None] * (1 + 2e-16 * np.arange(-3, 4))
    assert (wj.laplace(process, t, v=-eye) == np.inf).all()
    for w in (0, -1e15):
        assert (wj.laplace(process, t, w=w * eye, v=-eye) == np.inf).all()


def test_explosion_is_never_a_number():
    """With M = 0, A = I/2 and v = -I, psi = -tan(t)·I. Its determinant returns positive at once."""
    process = wj.Wishart(0.04 * EYE, 0 * EYE, EYE / 2**0.5, 2.0)
    w = np.array([0 * EYE, 5 * EYE])
    value = wj.laplace(process, np.array([[1.5], [1.6], [3.0]]), w=w, v=-EYE)
    assert_close(value[0], [ode_laplace(process, 1.5, x, -EYE) for x in w], 1e-10)
    # A positive w postpones the explosion, to pi/2 + atan 5.
    assert_close(value[1, 1], ode_laplace(process, 1.6, w[1], -EYE), 1e-10)
    assert value[1, 0] == value[2, 0] == value[2, 1] == np.inf
    late = wj.laplace(process, np.array([[6.3], [100.0], [1e6]]), w=w, v=-EYE)
    assert (late == np.inf).all()
    check(process, 1.5, 0.3j * EYE, -EYE)
    psi, phi = wj.riccati(process, 1.6, w=0.3j * EYE, v=-EYE + 0j)
    assert np.isnan(psi).all()
    assert np.isnan(phi)


@pytest.mark.parametrize("d", [1, 2])
def test_complex_flow_that_outlives_the_flow_from_zero(d):
    """Unstable M and a negative v: only w keeps the transform finite."""
    rng, eye, finite = np.random.default_rng(d), np.eye(d), 0
    for _ in range(40):
        process = wj.Wishart(eye, 0.2 * eye + 0.02 * rng.normal(size=(d, d)), 2.1 * eye, 1.0)
        w = 0.2 * eye + 3j * random_symmetric(rng, d)
        v, t = -0.0136 * eye + 0.002j * random_symmetric(rng, d), rng.uniform(4, 8)
        if np.isfinite(wj.riccati(process, t, w=w, v=v)[1]):
            finite += 1
            check(process, t, w, v)
    assert finite > 20


def test_a_bad_traced_member_spoils_only_itself():
    good = two_factor().process

    def value(S0, alpha, t):
        return wj.laplace(wj.Wishart(S0, good.M, good.Q, alpha), t, v=EYE)

    S0 = np.array([good.S0, -EYE, good.S0, good.S0])
    found = jax.jit(jax.vmap(value))(S0, np.array([3.2, 3.2, 0.5, 3.2]), np.array([1, 1, 1, -1.0]))
    assert_close(found[0], ode_laplace(good, 1, v=EYE), 1e-12)
    assert np.isnan(found[1:]).all()
