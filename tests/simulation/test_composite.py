"""Sums, clocks and new models, against their transforms and Fourier prices."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from truth import ode_laplace

import wishjax as wj
from wishjax._models.base import AffineAssets, Loadings
from wishjax._models.exchange_rate import ExchangeRate

pytestmark = pytest.mark.usefixtures("optimised")

KEY, PATHS, TIMES = jax.random.key(4), 200_000, np.array([0.3, 1.0])
PROCESS = wj.Wishart(
    [[0.04, 0.01], [0.01, 0.02]], [[-2, 0.5], [0.3, -1]], [[0.25, 0.1], [-0.05, 0.2]], 1.1
)
JUMPS = wj.Jumps(0.7, -0.1, 0.15, Lambda=[[30, 10], [10, 5]])
WISHART = wj.WishartSV(PROCESS, [[-0.7, 0.3], [-0.1, -0.5]], jumps=JUMPS)
HESTON = wj.WishartSV.from_heston(0.02, 6, 0.01, 1.5, -0.8)
RHO = np.array([-0.6, 0.3])


class ThreeAssets(AffineAssets):
    """Three assets on two factors."""

    process: wj.Wishart
    exposure: jax.Array

    @property
    def asset_shape(self):
        return (3,)

    def loadings(self):
        products = self.exposure[:, None, :, None] * self.exposure[:, None]
        shared_noise = self.exposure[:, :, None] * RHO
        return Loadings((products + products.mT) / 2, shared_noise)


def exposed_charfn(exposure, rho, u, t):
    """By the ODE, for assets with dX/X = exposure · √S (dW rho + √(1 − rho²) dB)."""
    exposure, z = np.atleast_2d(exposure), 1j * np.atleast_1d(u)
    v = exposure.T @ (np.diag(z) - np.outer(z, z)) @ exposure / 2
    M = np.asarray(PROCESS.M) + np.outer(np.asarray(PROCESS.Q).T @ rho, z @ exposure)
    return ode_laplace(PROCESS, t, v=v, M=M)


def test_nested_sums_and_clocks(assert_mean):
    inner = wj.Clocked(wj.Sum(HESTON, HESTON), [0.5], [0.2])
    model = wj.Clocked(wj.Sum(WISHART, inner), [0.2, 0.6], [0.4, 0.6])
    paths = wj.simulate(model, TIMES, PATHS, key=KEY)
    np.testing.assert_array_equal(paths.times, TIMES)
    assert jax.tree.map(np.shape, paths.S) == ((PATHS, 2, 2, 2), ((PATHS, 2, 1, 1),) * 2)
    Y, u = np.asarray(paths.log_return)[..., None], np.array([1.0, 3, 8])
    assert_mean(np.exp(1j * u * Y), np.asarray(wj.charfn(model, u, TIMES[:, None])))
    for process, own, S, integral in (
        (PROCESS, [0.45, 1.0], paths.S[0], paths.integral[0]),
        (HESTON.process, [0.18, 0.7], paths.S[1][1], paths.integral[1][1]),
    ):
        assert_mean(S, np.asarray(wj.mean(process, own)))
        assert_mean(integral, np.asarray(wj.integrated_mean(process, own)))
    first, second = (np.asarray(x)[:, 1, 0, 0] for x in paths.integral[1])
    assert_mean((first - first.mean()) * (second - second.mean()), 0.0)


def test_a_part_keeps_its_paths_when_another_is_added():
    alone = wj.simulate(HESTON, TIMES, PATHS, key=KEY, steps=3)
    together = wj.simulate(wj.Sum(HESTON, WISHART), TIMES, PATHS, key=KEY, steps=3)
    np.testing.assert_array_equal(together.S[0], alone.S)


def test_a_sum_of_new_models_of_several_assets(assert_mean):
    exposure = np.array([[1, 0], [0.5, 1], [1, -2]])
    part = ThreeAssets(PROCESS, jnp.asarray(exposure))
    paths = wj.simulate(wj.Sum(part, wj.Clocked(part, 0.5, 0.1)), TIMES, PATHS, key=KEY)
    assert paths.log_return.shape == paths.realised_variance.shape == (PATHS, 2, 3)
    Y = np.asarray(paths.log_return)[:, 1]
    assert_mean(np.exp(Y), 1.0)
    for u in np.array([[4, 0, 1], [1, 3, -3], [0, 3, 0]]):
        expected = exposed_charfn(exposure, RHO, u, 1.0) * exposed_charfn(exposure, RHO, u, 0.6)
        assert_mean(np.exp(1j * Y @ u), expected)


def test_exchange_rate(assert_mean):
    paths = wj.simulate(ExchangeRate(PROCESS, RHO, [1, -1]), 1.0, 50_000, key=KEY, steps=12)
    for u in (1, 4, 8):
        assert_mean(np.exp(1j * u * paths.log_return[:, 0]), exposed_charfn([1, -1], RHO, u, 1.0))


def test_realised_variance_has_its_joint_law_with_the_return(assert_mean):
    paths = wj.simulate(wj.Clocked(WISHART, 1.0, 2.0), TIMES, PATHS, key=KEY)
    Y, variance = (np.asarray(x)[:, 1] for x in (paths.log_return, paths.realised_variance))
    mean, square = -0.1, 0.15**2
    for z, s in ((0, 3), (0, 15), (3j, 5), (-1, 8)):
        # E exp(zJ − sJ²) for a normal jump J
        spread = 1 + 2 * s * square
        jump = np.exp((z * mean + z * z * square / 2 - s * mean**2) / spread) / spread**0.5
        cumulant = jump - 1 - z * np.expm1(mean + square / 2)
        v = ((z - z * z) / 2 + s) * np.eye(2) - cumulant * np.asarray(JUMPS.Lambda)
        M = np.asarray(PROCESS.M) + z * np.asarray(WISHART.R @ PROCESS.Q).T
        expected = np.exp(2 * 0.7 * cumulant) * ode_laplace(PROCESS, 2.0, v=v, M=M)
        assert_mean(np.exp(z * Y - s * variance), expected)


def test_a_part_outside_the_gindikin_bound_is_named():
    outside = wj.Wishart(PROCESS.S0, PROCESS.M, PROCESS.Q, 0.5, gindikin=False)
    with pytest.raises(ValueError, match="to simulate part 1, alpha must be at least"):
        wj.simulate(wj.Sum(HESTON, wj.WishartSV(outside, WISHART.R)), TIMES, key=KEY)
