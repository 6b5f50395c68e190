"""VIX futures and calls on fixed nodes, good to about 1e-6, for use inside a fit.

V is the square of the index, and m its mean. The future is an integral along the real axis,

    E √V = √m + 1/(2√π) ∫₀^∞ (exp(−sm) − E exp(−sV))·s^(−3/2) ds.

A call is the integral of `variance_options`, on a hyperbola that bends towards the singularities
on the positive real axis, so that the strike damps the integrand exponentially. Both are trapezoid
rules whose steps widen where the integrand is small.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._models.base import AssetModel
from ..._numerics import elementary
from ..._xla.fusion import stored
from ..laws.variance import independent_sum
from ..laws.vix import Index

_LEEWAY = 1.2  # Nodes serve for a V whose mean and spread are within this factor of their own.
_NEGLIGIBLE = 5e-7  # A put that is proved to be worth less is taken as zero.


def _real_rule(count: int = 32, low: float = -9.0, high: float = 20.0) -> tuple[np.ndarray, ...]:
    """Nodes s from exp(low) to exp(high), and weights for the future's integral."""
    t, step = np.linspace(np.arcsinh(low / 8), np.arcsinh(high / 8), count, retstep=True)
    s = np.exp(8 * np.sinh(t))
    return s, 8 * np.cosh(t) * step / (2 * np.sqrt(np.pi * s))


def _hyperbola(count: int = 56, step: float = 0.11, end: float = 14.5) -> tuple[np.ndarray, ...]:
    """Nodes z = cosh(y + 70°·i) for y up to `end`, and the weights dz/(πi)."""
    share, stretch = (np.arange(count) + 0.5) / count, end - step * count
    y = step * count * share + stretch * share**5 + 1j * np.radians(70)
    return np.cosh(y), np.sinh(y) * (step + 5 * stretch * share**4 / count) / (np.pi * 1j)


def _law(model: AssetModel, start: Array, end: Array, window: float, extra: Any) -> tuple:
    """The law of V, and its mean, its spread and the logarithm of its transform."""
    parts = tuple(part for part, _ in model.components())
    law = Index(parts, None, jnp.asarray(window, model.dtype))
    terms = jnp.stack([start, end - start], -1).reshape(len(start), -1, 2)
    terms = jnp.broadcast_to(terms, (len(start), len(parts), 2)).reshape(len(start), -1)
    first, *others = law.shares(terms)
    shares = [first._replace(floor=first.floor + extra), *others]
    return law, independent_sum([share.distribution() for share in shares])


def node_sizes(
    model: AssetModel, start: Array, end: Array, window: float, extra: Any
) -> Float[Array, "rows 2"]:
    """The mean and the spread of V, to which `vix_grid` scales its nodes."""
    return jnp.stack(_law(model, start, end, window, extra)[1][:2], -1)


def vix_grid(
    model: AssetModel,
    start: Float[Array, "rows *parts"],
    end: Float[Array, "rows *parts"],
    window: float,
    strike: Float[Array, "rows width"],
    extra: Float[Array, " rows"] | float = 0.0,
    sizes: Float[Array, "rows 2"] | None = None,
) -> tuple[Float[Array, " rows"], Float[Array, "rows width"]]:
    """Futures and undiscounted calls, as decimals. Nothing is checked.

    Args:
        model: A model of one asset. Its clocks are ignored.
        start: The model time at each expiry, for all parts or for each. It must be positive.
        end: The model time at the end of its window.
        window: The window's length in calendar years.
        strike: Positive strikes.
        extra: A constant to add to V.
        sizes: The `node_sizes` of a nearby model, whose nodes are then kept while they serve.
            Otherwise the nodes move with the model, which the derivatives leave out.
    """
    real = model.dtype
    law, (mean, spread, exponent) = _law(model, start, end, window, extra)
    own = jax.lax.stop_gradient(jnp.stack([mean, spread], -1))
    own = own if sizes is None else jnp.clip(sizes, own / _LEEWAY, own * _LEEWAY)
    level, spread = own[:, :1], own[:, 1:]

    s, ds = (jnp.asarray(x, real) for x in _real_rule())
    s, ds = s / (level + 2 * spread), ds * jnp.sqrt(level + 2 * spread)
    # Singularities lie beyond 1/(2·spread), and exp(z·mean) must stay moderate at the vertex.
    z, dz = (jnp.asarray(x, jnp.result_type(real, 1j)) for x in _hyperbola())
    z, dz = (elementary.scale(x, 1 / (spread + 0.15 * level)) for x in (z, dz))
    one = jnp.ones((), real)
    on_axis, on_hyperbola = (stored(exponent(x, one)) for x in (-s.astype(z.dtype), z))
    on_axis = on_axis.real
    future = jnp.sqrt(mean) + (ds * (jnp.expm1(-s * mean[:, None]) - jnp.expm1(on_axis))).sum(-1)

    # Where V is all but sure to exceed K², the integrand grows along the hyperbola. Chernoff's
    # bound on the put finds those strikes: it is at most E exp(−s(V − K²))/(e·s·K) for any s.
    K = strike[..., None]
    bounds = (on_axis - jnp.log(s))[:, None] + s[:, None] * K**2
    sure = bounds.min(-1) < jnp.log(np.e * _NEGLIGIBLE * strike)
    # The transform is split into its fixed value and a factor 1 that carries its derivatives. A
    # derivative in the model then costs one matrix product.
    fixed = jax.lax.stop_gradient(on_hyperbola)
    powers = jnp.where(sure[..., None], 0, fixed[:, None] - z[:, None] * K**2)
    terms = stored(stored(elementary.exp(powers)) * law.kernel(z[:, None], K, terms=16))
    change = stored(dz * elementary.exp(on_hyperbola - fixed))
    product = functools.partial(jnp.einsum, "rwn,rn->rw", precision="highest")
    call = product(terms.real, change.real) - product(terms.imag, change.imag)
    intrinsic = future[:, None] - strike
    return future, jnp.where(sure, intrinsic, jnp.maximum(call, jnp.maximum(intrinsic, 0)))
