"""The value of a swap on the event that it is exercised, along a contour near the saddle point.

With the holdings cᵢ and the threshold g, the integral of exp(−zg)·Σ cᵢE[Zᵢ exp(zG)]/z along
Re z = a is the payer swaption for a > 0, and the receiver for a < 0.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics import elementary
from ..laws.swaps import Moments
from . import fourier
from .wings import Wing

# The relative error of the quadrature at the money, where it is also that of the vol
TOLERANCE = 1e-4

_BISECTIONS, _MOST_CUTS = 12, 64
_SEARCHED = math.log(3e-3), math.log(3e3)  # The range of log|a|, with G in its usual size


def out_of_the_money(
    moments: Moments,
    holdings: Float[Array, "*batch bonds"],
    threshold: Float[Array, "*batch"],
    side: Float[Array, "*batch"],
    usual: Float[Array, "*#batch"],
) -> Wing:
    """The payer where `side` is 1 and the receiver where it is −1, over P(0, expiry).

    `usual` is the standard deviation of G, to within a factor of 100.
    """
    fixed, level, usual = jax.lax.stop_gradient((moments, threshold, usual))
    saddle, moment = _inside_strip(fixed, _saddle(fixed, level, side, usual), side)
    log_unit = moment - side * saddle * level
    # The moments are finite up to the saddle. Stepping back from it leaves the contour some room.
    steepness = abs(level) * saddle
    room = saddle / jnp.maximum(4, steepness / 2)
    a = side * (saddle - room)

    def integrand(u: Array) -> tuple[Array, Array]:
        z = a[..., None] + 1j * u[0, 0]
        exponents = moments.exponent(z, 30 * fourier.leeway(u[0, 0] / saddle[..., None]))
        gaps = exponents - exponents[..., :1, :]
        # A gap is this large only where the transforms have long underflowed.
        ratios = elementary.exp(jax.lax.complex(jnp.minimum(gaps.real, 30), gaps.imag))
        swap = (holdings[..., None] * ratios).sum(-2)
        kernels = jnp.stack([swap * elementary.reciprocal(z), swap, jnp.ones_like(swap)])
        exponent = exponents[..., 0, :] - (a * threshold + log_unit)[..., None]
        return exponent[None, None], kernels[None]

    # Far from the money a vol needs fewer digits of the price. Only the price is refined.
    relative = TOLERANCE * (1 + steepness)
    tolerance = np.array([1e-6 * TOLERANCE, np.inf, np.inf], a.dtype)
    tolerance = tolerance.reshape(3, *[1] * a.ndim) / saddle
    (value, slope, density), (error, *_) = fourier.invert(
        integrand,
        jnp.broadcast_to(threshold, (3, *a.shape)),
        tolerance,  # pyright: ignore[reportArgumentType]
        scale=4 * room,
        relative=relative,
        rule=fourier.SPARSE,
    )
    # Any threshold gives a lower bound. One step of Newton's method gains what the best one adds.
    positive, reach = density > 0, 0.2 / saddle
    move = jnp.where(positive, slope / jnp.where(positive, density, 1), 0)
    move = jnp.clip(move, -reach, reach)
    return Wing(value + move * (slope - move * density / 2), jax.lax.stop_gradient(error), log_unit)


def _saddle(moments: Moments, threshold: Array, side: Array, usual: Array) -> Array:
    """The |a| at which exp(−ag)·E[Z₀exp(aG)]/a² is least, by bisection on its slope.

    The slope comes from a small step off the real axis. Beyond the strip of finite moments the
    logarithm has passed a branch point, which reads as a steep slope, so the search turns back.
    """
    eps = float(np.finfo(threshold.dtype).eps)
    step = eps**0.2

    def halve(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        low, width = state
        a = side * jnp.exp(low + width) / usual
        exponent = moments.exponent((a + 1j * step * a)[..., None], eps**-0.25, slice(1))
        slope = exponent[..., 0, 0].imag / step - a * threshold - 2
        # A NaN is passed on, since it is what brings in the slower kernel.
        return low + jnp.where(slope < 0, width, 0 * slope), width / 2

    low, high = _SEARCHED
    start = jnp.full_like(threshold, low), jnp.asarray((high - low) / 2, threshold.dtype)
    return jnp.exp(jax.lax.fori_loop(0, _BISECTIONS, halve, start)[0]) / usual


def _inside_strip(moments: Moments, saddle: Array, side: Array) -> tuple[Array, Array]:
    """`saddle`, reduced until an exact test finds every bond's moment finite, and the largest."""

    def outside(state: tuple) -> Array:
        _, distance, moment = state
        return (moment == jnp.inf) & jnp.isfinite(distance)

    def reduce(state: tuple) -> tuple:
        count, distance, _ = state
        distance = jnp.where(outside(state) & (count > 0), 0.8 * distance, distance)
        return count + 1, distance, moments.exponent((side * distance)[..., None]).max((-1, -2))

    start = jnp.int32(0), saddle, jnp.full_like(saddle, jnp.inf)
    return jax.lax.while_loop(lambda x: (x[0] < _MOST_CUTS) & outside(x).any(), reduce, start)[1:]
