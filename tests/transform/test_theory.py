import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are, sqrtm
from scipy.optimize import brentq
from truth import assert_close

import wishjax as wj

EYE, ZERO = np.eye(2), np.zeros((2, 2))
Q = np.array([[0.6, 0.2], [-0.1, 0.4]])
A = Q.T @ Q
V = np.array([[1.0, 0.3], [0.3, 0.5]])
GENERAL = np.array([[-1.0, 0.8], [-0.3, -0.5]])
REVERSIBLE = A @ np.array([[-3.0, 1.0], [1.0, -2.0]])


def process(M, Q=Q):
    return wj.Wishart(EYE, M, Q, 2)


def scipy_root(M, Q, v):
    return solve_continuous_are(M, Q.T, v, EYE / 2)


@pytest.mark.parametrize(
    ("M", "Q", "v"),
    [
        (REVERSIBLE, Q, V),
        (GENERAL, Q, V),
        (GENERAL, Q, -0.1 * V),
        (-GENERAL, Q, ZERO),
        (-3 * EYE, EYE, EYE),
        (-EYE, 1e-5 * Q, V),
        (np.eye(2, k=1), np.diag([0.0, 1.0]), V),
        (GENERAL, ZERO, V),
    ],
)
def test_algebraic_riccati_matches_scipy(M, Q, v):
    assert_close(wj.algebraic_riccati(process(M, Q), v), scipy_root(M, Q, v), 1e-11)


@pytest.mark.parametrize(("M", "Q", "v"), [(GENERAL, Q, -50 * V), (EYE, ZERO, V), (ZERO, Q, ZERO)])
def test_algebraic_riccati_without_a_solution(M, Q, v):
    with pytest.raises(ValueError, match="stabilising solution"):
        wj.algebraic_riccati(process(M, Q), v)


def test_algebraic_riccati_has_two_derivatives_off_the_symmetric_family():
    def total(s, solve):
        return solve(-3 * EYE + s * GENERAL, EYE + s * Q, EYE + s * V).sum()

    slope = jax.grad(lambda s: total(s, lambda M, Q, v: wj.algebraic_riccati(process(M, Q), v)))
    low, middle, high = (total(s, scipy_root) for s in (-1e-4, 0, 1e-4))
    expected = (high - low) / 2e-4, (high - 2 * middle + low) / 1e-8
    assert_close(jax.jit(lambda s: jax.jvp(slope, (s,), (1.0,)))(0.0), expected, 1e-6)


def test_the_predicate_is_the_papers_conditions():
    rng = np.random.default_rng(0)
    w, v = (x + x.mT for x in rng.normal(size=(2, 200, 2, 2)))
    inverse, drift = np.linalg.inv(Q), np.linalg.solve(A, REVERSIBLE)

    def conditions(w, v):
        v_bar = Q @ (2 * v + REVERSIBLE.T @ drift) @ Q.T
        if np.linalg.eigvalsh(v_bar)[0] <= 0:
            return False
        return np.linalg.eigvalsh(w - (drift - inverse @ sqrtm(v_bar) @ inverse.T) / 2)[0] >= 0

    expected = [conditions(*pair) for pair in zip(w, v / 4, strict=True)]
    assert 20 < sum(expected) < 180
    assert wj.never_explodes(process(REVERSIBLE), w=w, v=v / 4).tolist() == expected


def blow_up(M, Q, w, v):
    """When ψ passes −1e9 in the ODE, plus the time that its pole then still needs."""

    def slope(_, y):
        psi = y.reshape(2, 2)
        return (psi @ M + M.T @ psi - 2 * psi @ Q.T @ Q @ psi + v).ravel()

    def event(_, y):
        return y[0] + y[3] + 1e9

    event.terminal = True
    solution = solve_ivp(slope, (0, 99), w.ravel(), "DOP853", events=event, rtol=1e-12, atol=1e-13)
    y = solution.y[:, -1]
    return solution.t[-1] + y[::3].sum() / slope(0, y)[::3].sum() if solution.status else np.inf


@jax.jit
@jax.value_and_grad
def explosion_along(s, M, Q, w, v):
    return wj.explosion_time(process(M + s * M.T, Q + s * Q), w=w + s * w, v=v + s * v)


@pytest.mark.parametrize(
    "case",
    [
        (GENERAL, Q, ZERO, -5 * V),
        (GENERAL, Q, -9 * V, V),
        (GENERAL, Q, np.diag([9.0, -7.0]), -V),
        (-GENERAL, Q, -0.01 * V, ZERO),
        (GENERAL, np.diag([1.0, 0.0]), ZERO, -5 * V),
        (-EYE, EYE, -2 * EYE, ZERO),  # A double pole, which leaves the determinant's sign alone
        (ZERO, EYE, 50 * EYE, -EYE),  # Later than from w = 0
        (GENERAL, Q, -0.1 * V, -0.1 * V),
        (GENERAL, np.diag([1.0, 0.0]), -0.01 * V, ZERO),
        (-GENERAL, ZERO, V, V),
    ],
)
def test_explosion_time_and_its_derivative(case):
    M, Q, w, v = case
    time, slope = explosion_along(0.0, *case)
    if not Q.any() or blow_up(*case) == np.inf:
        assert time == np.inf and slope == 0
        return
    early, late = (blow_up(M + s * M.T, Q + s * Q, w + s * w, v + s * v) for s in (-1e-5, 1e-5))
    assert_close(time, blow_up(*case), 1e-10)
    assert_close(slope, (late - early) / 2e-5, 1e-6)


def test_a_bad_traced_problem_has_no_explosion_time():
    assert np.isnan(explosion_along(0.0, GENERAL, Q, np.eye(2, k=1), V)[0])


def test_a_late_explosion_is_never_reported_as_none():
    time, _ = explosion_along(0.0, np.diag([1.0, 0.0]), EYE, np.diag([0.0, -1e-6]), ZERO)
    assert np.isnan(time) or abs(time / 5e5 - 1) < 1e-9


def heston_explosion(p, kappa, sigma, rho):
    """Andersen and Piterbarg's explosion time of the moment of order p outside [0, 1]."""
    chi = rho * sigma * p - kappa
    square = chi**2 - sigma**2 * p * (p - 1)
    root = np.sqrt(abs(square))
    if square < 0:
        return 2 * np.arctan2(root, chi) / root
    return np.log((chi + root) / (chi - root)) / root if chi > 0 else np.inf


MATURITIES = np.array([0.0, 0.01, 1.0, 5.0])


@jax.jit
def heston_range(kappa, sigma, rho):
    model = wj.WishartSV.from_heston(0.04, kappa, 0.04, sigma, rho)
    return jax.jvp(lambda t: wj.moment_range(model, t), (MATURITIES,), (np.ones(4),))


@pytest.mark.parametrize("heston", [(2.0, 0.5, -0.7), (0.3, 1.0, 0.8), (1.0, 0.3, 0.0)])
def test_moment_range_of_hestons_model(heston):
    def end(t, bracket):
        return brentq(lambda p: 1 / heston_explosion(p, *heston) - 1 / t, *bracket, xtol=1e-14)

    brackets = [(-1e5, -1e-9), (1 + 1e-9, 1e5)]
    for ends, slopes, bracket in zip(*heston_range(*heston), brackets, strict=True):
        assert ends[0] == np.sign(bracket[0]) * np.inf
        assert_close(ends[1:], [end(t, bracket) for t in MATURITIES[1:]], 1e-10)
        assert_close(slopes[2], (end(1 + 1e-5, bracket) - end(1 - 1e-5, bracket)) / 2e-5, 1e-7)


def test_moment_range_can_be_unbounded():
    (lower, upper), _ = heston_range(2.0, 0.5, -1.0)
    assert np.isfinite(lower[1:]).all() and (upper == np.inf).all()
    (lower, upper), _ = heston_range(2.0, 0.0, 0.3)
    assert (lower == -np.inf).all() and (upper == np.inf).all()
