"""Adaptive Gauss–Legendre quadrature in time, with its own panels for each batch member."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact
from numpy.polynomial import legendre

from .._numerics.loops import bounded_while

_ORDER = 20
_MAX_PANELS = 4096
_MAX_DIFFERENTIATED_PANELS = 256
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
# Rows that turn values into the interpolant's mean and, roughly, its last two coefficients.
_MOMENTS = (legendre.legvander(_NODES, _ORDER - 1) * _WEIGHTS[:, None]).T[[0, -2, -1]] / 2


def integrate(
    f: Callable[[Float[Array, "nodes *batch"]], Inexact[Array, "nodes *batch"]],
    t: Float[Array, "*batch"],
    rate: Float[Array, "*#batch"],
    dtype: jnp.dtype,
) -> Inexact[Array, "*batch"]:
    """∫₀ᵗ f(s) ds for an analytic f that varies no faster than `rate` at first.

    Gauss's rule is exact to twice the interpolant's degree, so a panel whose last Legendre
    coefficients are near √ε is integrated to rounding. NaN if it needs too many panels.
    """
    eps = float(np.finfo(t.dtype).eps)
    nodes = ((_NODES + 1) / 2).astype(t.dtype).reshape((-1,) + (1,) * t.ndim)
    moments = _MOMENTS.astype(t.dtype)

    # Panels are fractions of [0, t], so that the derivative in t passes through the nodes.
    def panel(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        done, width, total = state
        end = jnp.minimum(done + width, 1)
        width = end - done
        values = f(t * (done + width * nodes))
        mean, *last = jnp.tensordot(moments, values, 1, precision="highest")
        tail = jnp.abs(jax.lax.stop_gradient(jnp.stack(last))).sum(0)
        size = jnp.abs(jax.lax.stop_gradient(mean)) + jnp.abs(jax.lax.stop_gradient(total))
        excess = tail / (max(0.01 * eps**0.5, 30 * eps) * size + 100 * eps)
        accept = ~(excess > 1)
        stuck = ~accept & (width < 8 * eps * done)
        total = jnp.where(stuck, jnp.nan, total + jnp.where(accept, width, 0) * mean)
        done = jnp.where(jnp.isfinite(total), jnp.where(accept, end, done), 1)
        growth = jnp.clip(0.9 * jnp.nan_to_num(excess) ** (-1 / _ORDER), 0.2, 4)
        return done, width * growth, total

    width = 2 / (jax.lax.stop_gradient(t) * rate + 1)
    start = jnp.zeros_like(t), width, jnp.zeros(t.shape, dtype)
    done, _, total = bounded_while(
        lambda state: state[0] < 1, panel, start, _MAX_PANELS, _MAX_DIFFERENTIATED_PANELS
    )
    return jnp.where(done < 1, jnp.nan, t * total)
