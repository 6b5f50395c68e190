"""The quadrature's parts, and its derivatives by `by_jacobian`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import spherical_jn

from wishjax._numerics import bessel
from wishjax._numerics.forward_mode import by_jacobian
from wishjax._pricing.inversion import fourier


@pytest.mark.parametrize("form", [bessel.by_recurrence, bessel.by_polynomials])
def test_spherical_bessel_functions(form):
    x = np.r_[0, 1e-200, np.linspace(-30, 30, 2401), 5 - 1e-12, np.geomspace(30, 1e4, 50)]
    orders = np.arange(fourier.ORDER)[:, None]
    found = np.asarray(jax.jit(lambda x: form(x, fourier.ORDER))(x))
    truth = spherical_jn(orders, abs(x)) * np.where(x < 0, (-1.0) ** orders, 1)
    # The Legendre coefficients that these multiply fall faster than 1/3 from one to the next.
    assert (abs(found - truth) <= 5e-15 * 2.0**orders).all()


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
