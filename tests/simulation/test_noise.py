import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

from wishjax._simulation.noise import Noise, threefry

NOISE = Noise(np.array([3, 14], np.uint32), np.arange(200_000, dtype=np.uint32), 0, 0)
gamma = jax.jit(lambda noise, shape: noise.gamma(shape, 0))


def test_cipher_is_the_one_in_jax():
    words = np.random.default_rng(0).integers(2**32, size=(3, 2), dtype=np.uint32)
    ours = jax.jit(lambda w: jnp.concatenate(threefry(tuple(w[0]), w[1], w[2])))(words)
    np.testing.assert_array_equal(ours, threefry_2x32(words[0], words[1:].ravel()))


@pytest.mark.parametrize("shape", [0.02, 0.5, 1.0, 7.0, 300.0, 1e6])
def test_gamma(shape):
    value, centred = gamma(NOISE, np.float64(shape))
    assert stats.kstest(value, stats.gamma(shape).cdf).pvalue > 1e-3
    np.testing.assert_allclose(centred, value - shape, atol=1e-5 * (1 + shape**0.5))


def test_gamma_limits():
    assert not np.any(gamma(NOISE, np.float64(0)))
    assert stats.kstest(gamma(NOISE, np.float64(1e29))[1] / 1e29**0.5, "norm").pvalue > 1e-3


def test_poisson(assert_mean):
    poisson = jax.jit(lambda noise, mean: noise.poisson(jnp.resize(mean, 200_000), 0))
    mean = np.array([0, 0.3, 30, 1e9])
    count = np.asarray(poisson(NOISE, mean)).reshape(-1, 4)
    assert np.isnan(count[:, 3]).all()
    assert_mean(count[:, :3], mean[:3])
    assert_mean((count - mean)[:, :3] ** 2, mean[:3])
    assert_mean(count[:, :2] == 0, np.exp(-mean[:2]))
