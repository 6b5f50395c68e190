"""Forward Jacobians, and the derivatives of the Fourier quadrature by `by_jacobian`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from wishjax._numerics.forward_mode import by_jacobian, values_and_slopes
from wishjax._pricing.inversion import fourier


def test_slopes_follow_the_order_of_the_arguments():
    def f(pair, nothing, z):
        return pair[0] * pair[1][0] + z[0] ** 2

    value, slopes = values_and_slopes(f, [np.array([1.0, 2]), np.array([3.0])], None, np.ones(1))
    assert value.tolist() == [4, 7] and slopes.tolist() == [[3, 0], [0, 3], [1, 2], [2, 2]]


def gaussian(variance, own):
    """The normal density at k, as a Fourier integral. `own` holds k and the mean."""
    k, mean = own

    def integrand(u):
        return 1j * u * mean[..., None] - variance * u * u / 2, 1.0

    return fourier.invert(integrand, k, 1e-12, reversible=False).value


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
def test_second_derivatives_through_a_scan(outer):
    k, mean = np.array([[-0.9, 0, 0.4], [0.1, 0.2, 1.5]]), np.array([[0.1], [-0.2]])

    def total(density):
        def f(x):
            def add(so_far, shift):
                return so_far + density(x[0], (x[1] * k + shift, x[2] * mean)).sum(), None

            return jax.lax.scan(add, 0.0, np.array([0, 0.3]))[0]

        return jax.jit(outer(jax.grad(f)))(np.array([0.2, 1.1, 0.9]))

    def exact(variance, own):
        return jax.scipy.stats.norm.pdf(*own, jnp.sqrt(variance))

    found = total(lambda *x: by_jacobian(gaussian, *x))
    np.testing.assert_allclose(found, total(exact), rtol=0, atol=1e-9)
