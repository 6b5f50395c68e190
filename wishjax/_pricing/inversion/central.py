"""Out-of-the-money options with an absolute error, along Lewis's contour Re z = ½.

Every law has the moments of this contour, and all strikes of a maturity share its transform.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._numerics.forward_mode import by_jacobian
from ..._runtime.programs import program, small_program
from ..laws.base import Law, without_trivial
from ..results import Approximation, precision
from . import fourier
from .tiling import Tiling, tiled


def out_of_the_money(law: Law, terms: Any, moneyness: Any) -> Approximation:
    """The put below the forward and the call from it on, in units of the forward."""
    size = math.prod(np.broadcast_shapes(moneyness.shape, terms.shape[:-1]))
    return (_few if size <= 512 else _many)(law, terms, moneyness)


def _central(law: Law, terms: Array, moneyness: Array) -> Approximation:
    trivial, terms, k = without_trivial(terms, moneyness)
    root, aim, own = jnp.exp(k / 2), precision(k.dtype), (k, *jnp.unstack(terms, axis=-1))
    if law.suits_forward_mode(terms):
        integral = by_jacobian(functools.partial(_lewis, reversible=False), law, own)
    else:
        integral = _lewis(law, own, reversible=True)
    # This is E min(X, moneyness), the value of a covered call.
    covered, error = (root * x for x in integral)
    ceiling, error = jnp.where(moneyness < 1, moneyness, 1), jax.lax.stop_gradient(error)
    otm = ceiling - covered
    # A time value below its own error becomes zero. Only the value is clipped, not its derivatives.
    fixed, ceiling = jax.lax.stop_gradient((otm, ceiling))
    otm = jnp.where(fixed < jnp.minimum(error, aim), 0, jnp.minimum(fixed, ceiling)) + (otm - fixed)
    return Approximation(*(jnp.where(trivial, 0 * fixed, x) for x in (otm, error)))


_few = tiled(Tiling(None, (24,), 2**16))(small_program(_central))
_many = tiled(Tiling(None, (2, 24, 128), 2**16))(program(_central))


@functools.partial(jax.jit, static_argnames="reversible")
def _lewis(law: Law, own: tuple[Array, ...], reversible: bool) -> Approximation:
    """Lewis's integral, given the log strike and then each of the terms."""
    k, terms = own[0], jnp.stack(own[1:], -1)

    def integrand(u: Array) -> tuple[Array, Array]:
        exponent = law.exponent(0.5 + 1j * u, terms[..., None, :], fourier.leeway(u))
        return exponent, 1 / (u * u + 0.25)

    tolerance = precision(k.dtype) * jnp.exp(-k / 2)
    return fourier.invert(integrand, k, tolerance, reversible=reversible)
