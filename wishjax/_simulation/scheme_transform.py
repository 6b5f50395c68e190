"""The exact transform of the discretised paths, which gives their bias without sampling.

Each rank-one step is affine in the state, and the integral and the returns are linear in the states
that a path visits. So the scheme has a Riccati recursion, as the model has a Riccati equation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Complex, Float

from .._models.base import OneProcess
from .._numerics.matrices import each, pair, product
from .intervals import area_weights
from .plan import plan_step


class Probes(NamedTuple):
    """The arguments of E exp(z·D − ⟨z·D⟩/2 − Tr[v∫S] − Tr[wS]).

    D is the part of the log returns that the state's noise drives, and ⟨·⟩ its variance along the
    path. With the v of the model's `tilt` at z, this is E exp(z·Y) but for a constant jump rate.
    """

    z: Complex[Array, "probes assets"] | None
    v: Complex[Array, "probes d d"]
    w: Complex[Array, "probes d d"]


def scheme_exponent(
    model: OneProcess, S0: Float[Array, "d d"], t: Array, count: ArrayLike, probes: Probes
) -> Complex[Array, " probes"]:
    """The log of the expectation after `count` equal steps from the state `S0` to the time `t`."""
    (z, v, w), d, h = probes, len(S0), t / count
    step = plan_step(model, h)
    if z is None or step.loading is None:
        loading = jnp.zeros((d, *v.shape[:-1]), v.dtype)
    else:
        loading = (z[:, :, None] * step.loading[:, None]).sum(2)
    correction = (loading[..., None] * loading[..., None, :]).sum(0) / 4
    directions = (step.sigma[:, None] * step.direction, (d - 1) / 2 + step.shape, loading)

    def turned(K: Array, psi: Array) -> Array:
        return product(K.T.astype(psi.dtype), psi, K.astype(psi.dtype))

    def back(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        # Steps 0, 2, ... take their directions in order, so going back they are met in reverse.
        even = (count - 1 - i) % 2 == 0
        order = jax.tree.map(lambda x: jnp.where(even, x[::-1], x), directions)
        psi, phi = lax.scan(_rank_one, (state[0] + correction, state[1]), order)[0]
        return turned(step.decay, psi + correction) + h * v, phi

    first, last = area_weights(model.process.M, h)
    start = (w + h / 2 * turned(last, v), jnp.zeros(len(v), v.dtype))
    psi, phi = lax.fori_loop(0, count, back, start)
    return -phi - pair(psi + h / 2 * turned(first, v) - h * v, S0)


def _rank_one(state: tuple[Array, Array], direction: tuple) -> tuple[tuple[Array, Array], None]:
    """(ψ, φ) before a step with the noise vector t, by a Gaussian integral over each column."""
    (psi, phi), (t, half_alpha, loading) = state, direction
    pull = 2 * (psi * t).sum(-1)
    slope = loading - pull
    x = -(slope * t).sum(-1)
    # α is huge where there is drift but no noise, so log(1 + x) − x must keep its digits.
    series = x * x * (-1 / 2 + x * (1 / 3 + x * (-1 / 4 + x / 5)))
    curved = jnp.where(abs(x) < 0.03, series, jnp.log(1 + x) - x)
    psi = psi - slope[..., None] * slope[..., None, :] * each(0.5 / (1 + x))
    return (psi, phi + half_alpha * (curved + (pull * t).sum(-1))), None
