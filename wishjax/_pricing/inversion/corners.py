"""The one two-dimensional inversion. docs/multi-asset.md derives it.

With zⱼ = ⅓ + iuⱼ and Σuⱼ = 0, min(x₀, x₁, x₂) is (2π)⁻² ∬ Πxⱼ^zⱼ / (z₀z₁z₂) du₀du₁. Every model
has the moments of this contour. The plane is swept by rays, each left to `fourier.invert`, and the
angle is integrated on 24-point Lobatto panels, by bisecting whichever has the largest error. That
finds the narrow features that short maturities, far strikes and correlations near ±1 produce.

The minimum of two of the amounts is one more ray, from the middle of their edge of the simplex.
Those three rays are integrated in the same batch as the others, so the transform is compiled once.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int
from numpy.polynomial import legendre

from ..._numerics.elementary import log, polynomial, reciprocal
from ..._numerics.loops import bounded_while
from ..._xla.platforms import full_precision
from ..results import Approximation, precision
from . import fourier
from .fourier import leeway

# The `kind` of `payoffs` for min(x₀, x₁, x₂). The kinds 0 and 1 are spreads, by their long asset.
MINIMUM = 2

_ORDER = 24
_MAX_SPLITS = 96
_EDGES = np.array([[1, -1, 0], [1, 0, -1], [0, 1, -1]])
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
    radial: Float[Array, "panels n"]  # The error along the rays, which it cannot
    used: Int[Array, ""]


@full_precision
def expected_minima(
    joint: Joint, x: Float[Array, "n 3"], kind: Int[Array, ""], wanted: Bool[Array, " n"]
) -> Approximation:
    """E `payoffs`(x₀exp(Y₀), x₁exp(Y₁), x₂) where `wanted`, and elsewhere zero.

    The n contracts share a mesh, and so every evaluation of the transform.
    """
    logs = jnp.log(jnp.where(wanted[:, None], x, 1))
    aim = 5 * precision(x.dtype)

    def pending(state: tuple[_Mesh, Approximation]) -> Bool[Array, " n"]:
        return state[0].angular.sum(0) > aim + state[0].radial.sum(0)

    def split(state: tuple[_Mesh, Approximation]) -> tuple[_Mesh, Approximation]:
        mesh = state[0]
        worst = jnp.argmax(jnp.where(pending(state), mesh.angular, 0).max(1))
        width = jnp.full(2, mesh.width[worst] / 2)
        start = mesh.start[worst] + width * np.arange(2, dtype=x.dtype)
        ray, density = _directions(start, width)
        rays, edges = _along(joint, logs, kind, wanted, ray, density)
        halves = start, width, *_across(rays, density, width)
        slots = jnp.stack([worst.astype(mesh.used.dtype), mesh.used])
        columns = (old.at[slots].set(new) for old, new in zip(mesh[:-1], halves, strict=True))
        return _Mesh._make([*columns, mesh.used + 1]), edges

    index = jnp.arange(3 + _MAX_SPLITS, dtype=x.dtype)
    zero = jnp.zeros((len(index), len(x)), x.dtype)
    unknown = jnp.where((index < 3)[:, None] & wanted, jnp.inf, zero)
    mesh = _Mesh(index, jnp.ones_like(index), zero, unknown, zero, jnp.int32(3))
    edges = Approximation(jnp.zeros_like(x), jnp.zeros_like(x))
    mesh, edges = bounded_while(pending, split, (mesh, edges), _MAX_SPLITS)
    value = jnp.column_stack([edges.value, mesh.value.sum(0)])
    error = jnp.column_stack([edges.error, (mesh.angular + mesh.radial).sum(0)])
    size = jnp.exp(logs @ _origins(1, x.dtype).T)
    return Approximation(size * value, jax.lax.stop_gradient(size * error))


def payoffs(x: Float[Array, "*batch 3"], kind: Int[Array, "*#batch"]) -> Float[Array, "*batch 4"]:
    """min(x₀, x₁), min(x₀, x₂), min(x₁, x₂) and the corner.

    The corner is min(x₀, x₁, x₂), or for a spread the overlap
    min(long, short) + min(long, x₂) − min(long, short + x₂).
    """
    edges = [x[..., np.flatnonzero(edge)].min(-1) for edge in _EDGES]
    long, short = _roles(x, kind)
    overlap = edges[0] + jnp.minimum(long, x[..., 2]) - jnp.minimum(long, short + x[..., 2])
    return jnp.stack([*edges, jnp.where(kind == MINIMUM, x.min(-1), overlap)], -1)


def _roles(x: Array, kind: Array) -> tuple[Array, Array]:
    """The entries of the long and the short asset."""
    return jnp.where(kind == 0, x[..., 0], x[..., 1]), jnp.where(kind == 0, x[..., 1], x[..., 0])


def _origins(count: int, dtype: np.dtype) -> Float[np.ndarray, "rays 3"]:
    """Re z for the three edges, then for `count` rays from the centre."""
    return np.concatenate([abs(_EDGES) / 2, np.full((count, 3), 1 / 3)]).astype(dtype)


def _directions(
    start: Float[Array, " panels"], width: Float[Array, " panels"]
) -> tuple[Float[Array, "rays 3"], Float[Array, "panels nodes"]]:
    """The ray at each node of these panels, and the Jacobian there."""
    dtype, sector = start.dtype, jnp.floor(start)[:, None]
    turn = np.pi * (start[:, None] - sector + width[:, None] * ((1 + _NODES) / 2).astype(dtype))
    # The kernel has a ridge at each end of a sector, where this map gathers the nodes.
    share = jnp.sin(turn[..., None] / 2) ** 2
    role = (np.arange(3, dtype=dtype) - sector[..., None]) % 3
    ray = jnp.where(role == 0, 1, jnp.where(role == 1, -share, share - 1))
    return ray.reshape(-1, 3), jnp.abs(jnp.sin(turn))


@full_precision
def _along(
    joint: Joint,
    logs: Float[Array, "n 3"],
    kind: Int[Array, ""],
    wanted: Bool[Array, " n"],
    ray: Float[Array, "rays 3"],
    density: Float[Array, "panels nodes"],
) -> tuple[Approximation, Approximation]:
    """The integrals along the rays, and along the edges."""
    origin = _origins(len(ray), logs.dtype)[:, None]
    inner = origin.all(-1)
    ray = jnp.concatenate([_EDGES.astype(ray.dtype), ray])

    def integrand(u: Array) -> tuple[Array, Array]:
        u = u[:, 0]
        z = jax.lax.complex(*jnp.broadcast_arrays(origin, u[..., None] * ray[:, None]))
        poles = jnp.where(origin > 0, z, 1)
        bend, factor = jax.lax.cond(kind == MINIMUM, _straight, _bent, poles, kind)
        kernel = jnp.where(inner, u * factor, 1) * reciprocal(poles[..., 0])
        kernel = kernel * reciprocal(poles[..., 1]) * reciprocal(poles[..., 2])
        exponent = joint(z[..., :2], leeway(u)) + jnp.where(inner, bend, 0)
        return exponent[:, None], kernel[:, None]

    tolerance = precision(logs.dtype) / jnp.pad(density.ravel(), (3, 0), constant_values=1)
    tolerance = jnp.where(wanted[:, None], tolerance, jnp.inf)
    result = fourier.invert(integrand, -logs @ ray.T, tolerance, scale=2 / 3)
    value, error = (jnp.where(wanted[:, None], y, 0) for y in result)
    return Approximation(value[:, 3:], error[:, 3:]), Approximation(value[:, :3], error[:, :3])


@full_precision
def _across(
    rays: Approximation, density: Float[Array, "panels nodes"], width: Float[Array, " panels"]
) -> tuple[Array, Array, Array]:
    """The integral over each panel of the angle, and its angular and radial errors."""
    weight = density * width[:, None] / 4
    value, error = (
        (y.reshape(-1, *weight.shape) * weight) @ _TO_SERIES.T.astype(width.dtype) for y in rays
    )
    # The rule is exact to twice the degree of these coefficients, so this errs on the safe side.
    angular = jnp.abs(value[..., -4:]).sum(-1) / 8
    return value[..., 0].T, *jax.lax.stop_gradient((angular.T, error[..., 0].T))


def _straight(z: Complex[Array, "*batch 3"], _: Array) -> tuple[Array, Array]:
    return jnp.zeros_like(z[..., 0]), jnp.ones_like(z[..., 0])


def _bent(z: Complex[Array, "*batch 3"], kind: Array) -> tuple[Array, Array]:
    """Γ(1 − short)Γ(1 − z₂)/Γ(long), as an exponent and a factor that does not oscillate."""
    long, short = _roles(z, kind)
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
