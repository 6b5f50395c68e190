"""An interval's Gaussian part and jumps, drawn so that they can be differentiated."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from ..._models.jumps import Jumps
from ..._numerics.elimination import correlate, inverse
from ..._numerics.matrices import Planes
from ..._numerics.matrices import unrolled_planes as planes
from ..intervals import Draw, jump_totals
from ..noise import JUMP_SIZES, Noise
from .coefficients import GradientPlan, negligible


def weighted_draw(
    planned: GradientPlan,
    covariance: Planes,
    jumps: Jumps | None,
    expected: Array | None,
    noise: Noise,
    index: Array,
) -> tuple[Planes, Draw]:
    """Given `planned`, a `Drawer`. The derivative of its `log_weight` is the jump count's score."""
    fixed, planned = lax.stop_gradient((covariance, planned))
    assert planned.extra_variance is not None
    z = noise.normals(len(fixed)).astype(fixed.dtype)
    left = correlate(fixed, z)[0]
    # At perfect correlation the covariance is zero, so a draw from it would miss its derivative.
    # A little extra variance gives that derivative a variate to act on.
    drawn = fixed - left + jnp.diag(planned.extra_variance[index])[..., None]
    gaussian = correlate(drawn, z)[1][:, None]
    scaled = planes.product(inverse(drawn)[0], gaussian)
    gaussian = (gaussian + planes.product(covariance - fixed, scaled) / 2)[:, 0]
    if jumps is None or expected is None:
        return left, Draw(gaussian)
    # Rare jumps are drawn more often and weighted down, so that a rate of zero has a derivative.
    sampled = jnp.maximum(lax.stop_gradient(expected), planned.fewest_jumps[index])
    number = noise.poisson(sampled, start=1)
    ratio = expected / sampled
    ratio += lax.stop_gradient(jnp.maximum(negligible(ratio.dtype) - ratio, 0))
    deviation = jumps.std * jnp.sqrt(number) * noise._replace(stream=JUMP_SIZES).normals(1)[0]
    totals = jump_totals(jumps, expected, number, deviation, noise)
    return left, Draw(gaussian, *totals, number * jnp.log(ratio) + sampled - expected)
