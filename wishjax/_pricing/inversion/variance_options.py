"""Options on a variance V, and the mean of √V.

Along z = a + iu with a > 0, E f(V) is (1/π) Re ∫ E exp(zV)·f̂(z) du, where f̂ is the Laplace
transform of the payoff f. Every strike is then damped, so all of them share one contour.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._numerics import checks, elementary
from ..._xla.fusion import stored
from ..laws.variance import HALF_ROOT_PI, Distribution, Variance
from ..results import Approximation, as_jax, denoised, precision
from . import fourier


class Expectations(NamedTuple):
    root: Approximation  # E √V
    call: Approximation
    mean: Array  # E V


def expectations(
    law: Variance, distribution: Distribution, strike: Float[Array, "*batch"]
) -> Expectations:
    """E √V, the call at `strike`, and E V."""
    mean, spread, cumulant = distribution
    void, level = mean == 0, jnp.where(mean == 0, 1, mean)
    a = 1 / jax.lax.stop_gradient(level + 8 * spread)
    threshold, underlying = law.call(strike, level)

    def integrand(u: Array) -> tuple[Array, Array]:
        u = u[:, 0]
        z = a[..., None] + 1j * u
        exponent = stored(cumulant(z, fourier.leeway(u / a[..., None])))
        root = stored(HALF_ROOT_PI * elementary.reciprocal(z * elementary.sqrt(z)))
        kernels = jnp.broadcast_arrays(root, law.kernel(z, strike[..., None]), strike[..., None])
        return exponent[:, None], jnp.stack(kernels[:2], 1)

    k = jnp.stack([jnp.zeros_like(threshold), threshold])
    damping = jnp.exp(-a * k)
    sizes = jnp.stack([jnp.broadcast_to(x, strike.shape) for x in (jnp.sqrt(level), underlying)])
    # A constant V has a transform that never decays, so its payoff is taken without inverting.
    certain = void | (spread == 0)
    gains = jnp.where(void, 0, sizes) - jnp.stack([0 * strike, strike])
    tolerance = jnp.where(certain, jnp.inf, precision(k.dtype) * sizes / damping)
    # Parity needs an option and its future to share E √V to the last digit, so E √V is not refined
    # along with the call.
    value, error = fourier.invert(integrand, k, tolerance, scale=2 * a, separately=True)
    value = jnp.where(certain, gains * (gains > 0), damping * value)
    error = jax.lax.stop_gradient(jnp.where(certain, 0, damping * error))
    root, call = (Approximation(value[i], error[i]) for i in range(2))
    return Expectations(root, call, jnp.broadcast_to(mean, strike.shape))


def call_or_put(
    calls: Approximation, underlying: Approximation, strike: Any, discount: Any, call: Any
) -> Approximation:
    """Discounted options, by parity from the calls and the mean of their underlying."""
    xp = checks.namespace(calls, underlying, strike, discount, call)
    gap = underlying.value - strike
    error = calls.error + underlying.error
    rounding = 100 * xp.finfo(gap.dtype).eps * (underlying.value + strike)
    # `where`, unlike `maximum`, keeps the derivatives exact for a strike at the money.
    time_value = denoised(calls.value - xp.where(gap > 0, gap, 0), error + rounding)
    intrinsic = xp.where(call, xp.where(gap > 0, gap, 0), xp.where(gap > 0, 0, -gap))
    value = discount * (time_value + intrinsic)
    return as_jax(Approximation(value, xp.broadcast_to(discount * error, value.shape)))
