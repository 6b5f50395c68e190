"""A model that the package has never seen, in one file: it is priced, fitted and simulated."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from surfaces import synthetic

import wishjax as wj
from wishjax._models.base import AffineAssets, Loadings
from wishjax._numerics.parameters import Parameter


class Levered(AffineAssets):
    """A fund that holds `leverage` times an asset of Heston's model, rebalanced all the time."""

    process: wj.Wishart
    correlation: jax.Array
    leverage: jax.Array

    def loadings(self):
        covariance = jnp.reshape(self.leverage**2, (1, 1, 1, 1))
        return Loadings(covariance, jnp.reshape(self.leverage * self.correlation, (1, 1, 1)))

    def declared(self):
        return {
            "correlation": Parameter("Of the asset with its variance", low=-1, high=1),
            "leverage": Parameter("The fund's exposure", low=0),
        }


PROCESS = wj.Wishart([[0.01]], [[-0.75]], [[0.15]], 1.0)
FUND = Levered(PROCESS, jnp.asarray(-0.6), jnp.asarray(2.0))
# Its variance is four times the asset's, which is a Heston model again.
SAME = wj.WishartSV.from_heston(0.04, 1.5, 0.06, 0.6, -0.6)
STRIKE = np.array([0.8, 1.0, 1.2])


def test_it_is_priced_alone_and_in_a_sum():
    np.testing.assert_allclose(wj.price(FUND, STRIKE, 1.0), wj.price(SAME, STRIKE, 1.0), atol=1e-12)
    both = wj.variance_swap(wj.Clocked(wj.Sum(FUND, SAME), [1.0], [0.5]), 1.0)
    assert both == pytest.approx(float(wj.variance_swap(SAME, 0.5)), rel=1e-12)


def test_it_is_fitted():
    start = Levered(PROCESS, jnp.asarray(-0.2), jnp.asarray(1.0))
    fit = wj.calibrate(synthetic(SAME), start=start, frozen=["S0"], starts=2)
    assert isinstance(fit.model, Levered)
    assert fit.model.leverage == pytest.approx(2.0, abs=1e-6)
    # Changing the signs of both Q and the correlation gives the same model.
    sign = np.sign(fit.model.process.Q[0, 0])
    assert sign * fit.model.correlation == pytest.approx(-0.6, abs=1e-6)
    assert "leverage" in str(fit)


def test_it_is_simulated():
    def calls(paths):
        return jnp.maximum(jnp.exp(paths.log_return) - STRIKE, 0)

    value, error = wj.monte_carlo(FUND, calls, [1.0], 40_000, key=jax.random.key(0))
    assert (np.abs(value - wj.price(SAME, STRIKE, 1.0)) < 4 * error).all()
