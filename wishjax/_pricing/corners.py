"""The one two-dimensional inversion. docs/multi-asset.md derives it.

With zⱼ = ⅓ + iuⱼ and Σuⱼ = 0, min(x₀, x₁, x₂) is (2π)⁻² ∬ Πxⱼ^zⱼ / (z₀z₁z₂) du₀du₁. Every model
has the moments of this contour. The plane is swept by rays, each left to `fourier.invert`, and the
angle is integrated by bisecting whichever panel has the largest error.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int
from numpy.polynomial import legendre

from .._control import bounded_while
from ..linalg._elementary import log, polynomial, reciprocal
from . import fourier
from .contours import leeway
from .fourier import Estimate

# A kind of corner. The others, 0 and 1, name the long asset of a spread.
MINIMUM = 2

_ORDER = 24
_MAX_SPLITS = 96
_SHIFT = 8
_STIRLING = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156]

# Lobatto's nodes include the ends of a panel, so no kink can hide beside them.
_NODES = np.concatenate([[-1], legendre.Legendre.basis(_ORDER - 1).deriv().roots().real, [1]])
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1))

# (z₀, z₁), leeway ↦ log E exp(z₀Y₀ + z₁Y₁)
Joint = Callable[[Complex[Array, "*batch 2"], Array], Complex[Array, "*batch"]]


class _Mesh(NamedTuple):
    """Panels of the angle, which runs from j to j + 1 where uⱼ is the only positive frequency."""

    start: Float[Array, " panels"]
    width: Float[Array, " panels"]
    value: Float[Array, "panels n"]
    angular: Float[Array, "panels n"]  # The error that bisection can remove
    radial: Float[Array, "panels n"]  # The error that it cannot
    count: Int[Array, ""]


def corner(
    joint: Joint, x: Float[Array, "n 3"], kind: Int[Array, ""], wanted: Bool[Array, " n"]
) -> Estimate:
    """E `corner_payoff`(x₀exp(Y₀), x₁exp(Y₁), x₂) where `wanted`, and elsewhere zero.

    The n contracts share a mesh, and so every evaluation of the transform.
    """
    logs = jnp.log(jnp.where(wanted[:, None], x, 1))
    aim = 5 * fourier.precision(x.dtype)

    def pending(mesh: _Mesh) -> Bool[Array, " n"]:
        return mesh.angular.sum(0) > aim + mesh.radial.sum(0)

    def split(mesh: _Mesh) -> _Mesh:
        worst = jnp.argmax(jnp.where(pending(mesh), mesh.angular, 0).max(1))
        width = jnp.full(2, mesh.width[worst] / 2)
        start = mesh.start[worst] + width * np.arange(2, dtype=x.dtype)
        halves = start, width, *_panels(joint, logs, kind, wanted, start, width)
        slots = jnp.stack([worst.astype(mesh.count.dtype), mesh.count])
        columns = [old.at[slots].set(new) for old, new in zip(mesh[:-1], halves, strict=True)]
        return _Mesh(*columns, count=mesh.count + 1)  # pyright: ignore[reportCallIssue]

    index = jnp.arange(3 + _MAX_SPLITS, dtype=x.dtype)
    zero = jnp.zeros((len(index), len(x)), x.dtype)
    unknown = jnp.where((index < 3)[:, None] & wanted, jnp.inf, zero)
    mesh = _Mesh(index, jnp.ones_like(index), zero, unknown, zero, jnp.int32(3))
    mesh = bounded_while(pending, split, mesh, _MAX_SPLITS)
    size = jnp.exp(logs.mean(-1))
    error = jax.lax.stop_gradient(size * (mesh.angular + mesh.radial).sum(0))
    return Estimate(size * mesh.value.sum(0), error)


def corner_payoff(x: Float[Array, "*batch 3"], kind: Int[Array, "*#batch"]) -> Array:
    """min(x₀, x₁, x₂), or for a spread min(long, short) + min(long, x₂) − min(long, short + x₂)."""
    long, short = (jnp.where(kind == i, x[..., 0], x[..., 1]) for i in (0, 1))
    overlap = jnp.minimum(long, short) + jnp.minimum(long, x[..., 2])
    return jnp.where(kind == MINIMUM, x.min(-1), overlap - jnp.minimum(long, short + x[..., 2]))


def _panels(
    joint: Joint,
    logs: Float[Array, "n 3"],
    kind: Int[Array, ""],
    wanted: Bool[Array, " n"],
    start: Float[Array, " panels"],
    width: Float[Array, " panels"],
) -> tuple[Array, Array, Array]:
    """The integral over each panel of the angle, and its angular and radial errors."""
    dtype, sector = logs.dtype, jnp.floor(start)[:, None]
    turn = np.pi * (start[:, None] - sector + width[:, None] * ((1 + _NODES) / 2).astype(dtype))
    # The kernel has a ridge at each end of a sector, where this map gathers the nodes.
    share, density = jnp.sin(turn / 2) ** 2, jnp.sin(turn)
    role = (np.arange(3, dtype=dtype) - sector[..., None]) % 3
    ray = jnp.where(role == 0, 1, jnp.where(role == 1, -share[..., None], share[..., None] - 1))
    ray = ray.reshape(-1, 3)

    def integrand(u: Array) -> tuple[Array, Array]:
        u = u[:, 0]
        frequency = u[..., None] * ray[:, None]
        z = jax.lax.complex(jnp.full_like(frequency, 1 / 3), frequency)
        bend, factor = jax.lax.cond(kind == MINIMUM, _straight, _bent, z, kind)
        kernel = u * factor * reciprocal(z[..., 0]) * reciprocal(z[..., 1] * z[..., 2])
        return (joint(z[..., :2], leeway(u)) + bend)[:, None], kernel[:, None]

    tolerance = fourier.precision(dtype) / jnp.abs(density.ravel())
    rays = fourier.invert(
        integrand, -logs @ ray.T, jnp.where(wanted[:, None], tolerance, jnp.inf), scale=2 / 3
    )
    value, error = (
        jnp.where(wanted[:, None, None], y.reshape(-1, *density.shape) * density, 0)
        @ _TO_SERIES.T.astype(dtype)
        * (width[:, None] / 4)
        for y in rays
    )
    angular = jnp.abs(value[..., -4:]).sum(-1) / 8
    return value[..., 0].T, *jax.lax.stop_gradient((angular.T, jnp.abs(error[..., 0]).T))


def _straight(z: Complex[Array, "*batch 3"], _: Array) -> tuple[Array, Array]:
    return jnp.zeros_like(z[..., 0]), jnp.ones_like(z[..., 0])


def _bent(z: Complex[Array, "*batch 3"], kind: Array) -> tuple[Array, Array]:
    """Γ(1 − short)Γ(1 − z₂)/Γ(long), as an exponent and a factor that does not oscillate."""
    long, short = (jnp.where(kind == i, z[..., 0], z[..., 1]) for i in (0, 1))
    exponent, divisor = _gamma(jnp.stack([1 - short, 1 - z[..., 2], long]))
    factor = divisor[2] * reciprocal(divisor[0] * divisor[1])
    return exponent[0] + exponent[1] - exponent[2], factor


def _gamma(z: Complex[Array, "*batch"]) -> tuple[Array, Array]:
    """Γ(z) = exp(exponent)/divisor for Re z > 0, by Stirling's series at z + `_SHIFT`.

    Unlike the logarithm in Lanczos's formula, this exponent is continuous, as `invert` needs.
    """
    shifted = z + _SHIFT
    w = reciprocal(shifted)
    exponent = (z - 0.5) * log(shifted) - shifted + w * polynomial(w * w, _STIRLING)
    divisor = 1 - w
    for j in range(2, _SHIFT + 1):
        divisor = divisor * (1 - j * w)
    return exponent + float(np.log(2 * np.pi) / 2), divisor
