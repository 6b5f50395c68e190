import jax
import numpy as np
import pytest
from scipy.special import spherical_jn

from wishjax._numerics import bessel
from wishjax._pricing.inversion import fourier


@pytest.mark.parametrize("form", [bessel.by_recurrence, bessel.by_polynomials])
def test_spherical_bessel_functions(form):
    x = np.r_[0, 1e-200, np.linspace(-30, 30, 2401), 5 - 1e-12, np.geomspace(30, 1e4, 50)]
    orders = np.arange(fourier.ORDER)[:, None]
    found = np.asarray(jax.jit(lambda x: form(x, fourier.ORDER))(x))
    truth = spherical_jn(orders, abs(x)) * np.where(x < 0, (-1.0) ** orders, 1)
    # The Legendre coefficients that these multiply fall faster than 1/3 from one to the next.
    assert (abs(found - truth) <= 5e-15 * 2.0**orders).all()
