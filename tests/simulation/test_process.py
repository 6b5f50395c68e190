"""The law of the simulated process, against the Riccati ODE and published figures."""

import jax
import numpy as np
import pytest
from truth import ode_laplace

import wishjax as wj

pytestmark = pytest.mark.usefixtures("optimised")

KEY, PATHS, EYE = jax.random.key(1), 200_000, np.eye(3)
RNG = np.random.default_rng(5)
M, Q, ROOT = RNG.normal(size=(3, 3, 3)) * 0.5
M = M - EYE
RANK_ONE = np.outer(ROOT[0], ROOT[0])

# Ahdida and Alfonsi (2013), table 1, as quoted by rust-dd/stochastic-rs.
PUBLISHED = {3.5: -0.52709 - 0.228251j, 2.2: -0.591411 - 0.036346j}

CASES = {
    "alpha = d - 0.9": wj.Wishart(ROOT.T @ ROOT, M, Q, 2.1),
    "on the bound, from rank one": wj.Wishart(RANK_ONE, M, Q, 2),
    "from zero": wj.Wishart(0 * EYE, M, Q, 2.1),
    "singular Q": wj.Wishart(RANK_ONE, M, np.outer(Q[0], Q[1]), 2.1),
    "a factor without noise": wj.Wishart(ROOT.T @ ROOT, -EYE, np.diag([1, 0, 1e-9]), 2.1),
    "stiff": wj.Wishart(RANK_ONE, M - np.diag([50, 0, 0]), 3 * Q, 2.1),
    "unstable, large alpha": wj.Wishart(RANK_ONE, M + 1.2 * EYE, Q / 30, 1e3),
}


def check_transform(process, times, S, assert_mean):
    for t, sample in zip(times, np.moveaxis(np.asarray(S), 1, 0), strict=True):
        root = np.random.default_rng(0).normal(size=process.S0.shape)
        w = root @ root.T
        w = w / np.vdot(w, sample.mean(0))
        trace = np.tensordot(sample, w)
        for z in (1, 6, 2j):
            assert_mean(np.exp(-z * trace), ode_laplace(process, t, z * w))


@pytest.mark.parametrize("alpha", PUBLISHED)
def test_published(alpha, assert_mean):
    S = wj.simulate(wj.Wishart(10 * EYE, 0 * EYE, EYE, alpha), [0, 1], PATHS, key=KEY).S
    np.testing.assert_array_equal(S[0, 0], 10 * EYE)
    assert_mean(np.exp(0.09j * np.trace(np.asarray(S)[:, 1], axis1=1, axis2=2)), PUBLISHED[alpha])


@pytest.mark.parametrize("name", CASES)
def test_one_step_is_exact(name, assert_mean):
    process, times = CASES[name], [0.3, 4.0]
    paths = wj.simulate(process, times, PATHS, key=KEY)
    assert paths.integral is paths.log_return is paths.discount is None
    check_transform(process, times, paths.S, assert_mean)
    S = np.asarray(paths.S)[:10_000]
    np.testing.assert_array_equal(S, S.mT)
    values = np.linalg.eigvalsh(S)
    assert np.all(values[..., 0] >= -1e-14 * values[..., -1])


def test_rank_stays_below_d_on_the_bound():
    S = wj.simulate(CASES["on the bound, from rank one"], [0.3, 4.0], PATHS, key=KEY).S
    values = np.linalg.eigvalsh(np.asarray(S)[:1000])
    assert np.all(values[..., 0] <= 1e-14 * values[..., -1])


def test_no_noise_is_a_linear_flow():
    S = wj.simulate(wj.Wishart(RANK_ONE, -EYE, 0 * EYE, 2), [0.3, 4.0], PATHS, key=KEY).S
    np.testing.assert_allclose(S[-1, 1], np.exp(-8) * RANK_ONE, rtol=1e-11)


def test_five_factors_with_a_general_drift(assert_mean):
    M, Q, root = np.random.default_rng(2).normal(size=(3, 5, 5)) * 0.3
    Q[-1] = 0
    process = wj.Wishart(root.T @ root, M - np.eye(5), Q, b=4 * Q.T @ Q + root[:2].T @ root[:2])
    check_transform(process, [0.5], wj.simulate(process, [0.5], 30_000, key=KEY).S, assert_mean)
