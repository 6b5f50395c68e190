"""Simulated models at their default steps, against transforms and Fourier prices."""

import jax
import numpy as np
import pytest
from scipy import stats
from truth import ode_charfn, ode_laplace

import wishjax as wj

pytestmark = pytest.mark.usefixtures("optimised")

KEY, PATHS = jax.random.key(2), 200_000
PROCESS = wj.Wishart(
    [[0.04, 0.01], [0.01, 0.02]], [[-2, 0.5], [0.3, -1]], [[0.25, 0.1], [-0.05, 0.2]], 1.1
)
R = np.array([[-0.7, 0.3], [-0.1, -0.5]])
# Jumps that never come let every volatility model here share one compiled simulation.
NO_JUMPS = wj.Jumps(0, 0, 0, Lambda=np.zeros((2, 2)))


def rotation(angle):
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


FITTED = wj.Wishart(np.diag([0.05, 0]), [[-50, 3], [10, -0.7]], [[1.5, 0.2], [0, 1e-6]], 1)
VOLATILITY = {
    "alpha = d - 0.9": (wj.WishartSV(PROCESS, R, jumps=NO_JUMPS), [0.1, 1.5]),
    "as fitted": (wj.WishartSV(FITTED, -rotation(0.5), jumps=NO_JUMPS), [0.02, 0.2]),
    "jumps": (
        wj.WishartSV(PROCESS, R, jumps=wj.Jumps(0.7, -0.1, 0.15, Lambda=[[30, 10], [10, 5]])),
        [0.0, 0.7],
    ),
    "Heston far from Feller": (wj.WishartSV.from_heston(0.04, 0.5, 0.04, 1, -0.9), [1.0, 10.0]),
    "Heston without noise": (wj.WishartSV.from_heston(0.09, 3, 0.02, 0, -0.9), [0.5, 1.0]),
}


def transform(model, z, t, w=None):
    """E exp(zY − Tr[wS]) in the volatility model."""
    process, jumps = model.process, model.jumps
    v, rate = (z - z * z) / 2 * np.eye(process.d), 0
    if jumps is not None:
        mean, variance = float(jumps.mean), float(jumps.std) ** 2
        cumulant = np.expm1(z * mean + z * z * variance / 2) - z * np.expm1(mean + variance / 2)
        v, rate = v - cumulant * np.asarray(jumps.Lambda), cumulant * float(jumps.intensity)
    M = np.asarray(process.M) + z * (np.asarray(model.R) @ np.asarray(process.Q)).T
    return np.exp(rate * t) * ode_laplace(process, t, w, v, M)


@pytest.mark.parametrize("name", VOLATILITY)
def test_volatility_model(name, assert_mean):
    model, times = VOLATILITY[name]
    paths = jax.tree.map(np.asarray, wj.simulate(model, times, PATHS, key=KEY))
    assert_mean(np.exp(paths.log_return), 1.0)
    for i in np.flatnonzero(times):
        t, Y, S = times[i], paths.log_return[:, i], paths.S[:, i]
        w = (np.eye(len(S[0])) + 0.5) / np.trace(S.mean(0))
        for z in (0.5, 1j / Y.std(), 3j / Y.std()):
            assert_mean(np.exp(z * Y), transform(model, z, t))
            assert_mean(np.exp(z * Y - np.tensordot(S, w)), transform(model, z, t, w))
        strikes = np.exp(Y.std() * np.array([-1, 0, 0.5]))
        calls = np.maximum(np.exp(Y)[:, None] - strikes, 0)
        assert_mean(calls, np.asarray(wj.price(model, strikes, t)))


def test_heston_variance_is_noncentral_chi_squared():
    model, times = VOLATILITY["Heston far from Feller"]
    variance = wj.simulate(model, times, PATHS, key=KEY, steps=1).S[:, 0, 0, 0]
    scale = -np.expm1(-0.5) / 2
    law = stats.ncx2(0.08, 0.04 * np.exp(-0.5) / scale, scale=scale)
    assert stats.kstest(variance, law.cdf).pvalue > 1e-3


def test_perfect_correlation_on_a_dense_grid():
    model, times = wj.WishartSV.from_heston(0.04, 100, 0.04, 3, -1), np.arange(1, 33) / 300
    value, error = wj.monte_carlo(
        model, lambda paths: np.exp(20j * paths.log_return[:, -1]), times, 500_000, key=KEY, steps=1
    )
    assert abs(value - ode_charfn(model, 20, times[-1])) < 4 * error


def test_weak_order_is_two():
    process = wj.Wishart(np.diag([1, 0.5]), [[-0.5, 1], [0, -0.2]], [[1, 0.3], [0, 0.8]], 1.1)
    model = wj.WishartSV(process, -0.95 * rotation(1.5), jumps=NO_JUMPS)
    exact, errors = ode_charfn(model, 1.0, 1.0), []
    for steps, repeats in ((2, 1), (8, 5)):
        keys = jax.random.split(KEY, repeats)
        Y = [wj.simulate(model, [0, 1], PATHS, key=key, steps=steps).log_return for key in keys]
        errors.append(abs(np.exp(1j * np.array(Y)[..., 1]).mean() - exact))
    assert 1.5 < np.log(errors[0] / errors[1]) / np.log(4) < 2.5


@pytest.mark.parametrize("rho", [[-0.6, 0.3], [-0.6, -0.8]])
def test_correlation_model(rho, assert_mean):
    paths = wj.simulate(wj.WishartCorrelation(PROCESS, rho), [1.0], PATHS, key=KEY)
    assert paths.log_return.shape == (PATHS, 1, 2)
    Y = np.asarray(paths.log_return)[:, 0]
    assert_mean(np.exp(Y), 1.0)
    for z in np.array([[4j, 0], [0, 4j], [3j, 3j], [5j, -5j], [0.5, 0.5]]):
        M = np.asarray(PROCESS.M) + np.outer(np.asarray(PROCESS.Q).T @ rho, z)
        v = (np.diag(z) - np.outer(z, z)) / 2
        assert_mean(np.exp(Y @ z), ode_laplace(PROCESS, 1.0, v=v, M=M))


@pytest.mark.parametrize(
    ("Q", "excess"),
    [
        ([[0.25, 0.1], [-0.05, 0.2]], [[0.03, -0.03], [-0.03, 0.03]]),
        ([[0.25, 0.1], [0, 0]], [[0, 0], [0, 0.05]]),
    ],
)
def test_short_rate_model_with_a_general_drift(Q, excess, assert_mean):
    Q, v = np.array(Q), np.array([[2, 0.5], [0.5, 1]])
    process = wj.Wishart(PROCESS.S0, PROCESS.M / 3, Q, b=Q.T @ Q + excess)
    paths = wj.simulate(wj.WishartShortRate(process, v, -0.01), [3.0], PATHS, key=KEY)
    assert paths.log_return is None
    assert_mean(paths.discount[:, 0], np.exp(0.03) * ode_laplace(process, 3.0, v=v))
    w, v = np.array([[9, -4], [-4, 5]]), np.array([[1, 3], [3, -2]]) * 1j
    exponent = np.tensordot(np.asarray(paths.S), w) + np.tensordot(np.asarray(paths.integral), v)
    assert_mean(np.exp(-exponent), ode_laplace(process, 3.0, w, v))
