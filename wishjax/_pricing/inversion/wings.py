"""Out-of-the-money options with a relative error, each on a contour near its saddle point.

Along z = a + iu, the integral (1/π) Re ∫ exp((1 − z)k)·E Xᶻ / (z(z − 1)) du is the call for a > 1,
the put for a < 0, and in between the call less one. Values are in units of the forward.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics import checks
from ..._numerics.elementary import reciprocal
from ..._runtime.programs import program, small_program
from ..laws.base import Law, without_trivial
from ..results import Approximation, denoised, precision
from . import fourier, saddles
from .tiling import Tiling, tiled

_TILING = Tiling(12, (8,), 64)
_LEAST_PRICE = 1e-12  # `quick_wing` does not refine a price below this share of the forward.
_GOOD_ENOUGH = 1e-9  # A strike with a smaller relative error needs no better contour.


class Wing(NamedTuple):
    """A value and its error, in units of exp(`log_unit`), which may be below the least float."""

    value: Any
    error: Any
    log_unit: Any


def on_saddles(law: Law, terms: Any, moneyness: Any) -> Approximation:
    """The put below the forward and the call from it on, in units of the forward."""
    trivial, terms, k = without_trivial(terms, moneyness)
    result = in_forwards(wing(law, terms, k))
    return Approximation(*(checks.namespace(x).where(trivial, 0 * x, x) for x in result))


def in_forwards(option: Wing) -> Approximation:
    """The value in units of the forward, and zero if it is negative or below its error."""
    value, error, log_unit = option
    xp = checks.namespace(value)
    unit = xp.exp(log_unit)
    return Approximation(unit * denoised(value, xp.where(value < 0, np.inf, error)), unit * error)


def wing(law: Law, terms: Any, k: Any) -> Wing:
    """The call at log strikes k ≥ 0 and the put below. The last term must be positive."""
    terms = _saddle(law, terms, k)
    return _integral(dataclasses.replace(law, clocks=()), terms, k)


def quick_wing(law: Law, terms: Float[np.ndarray, "n terms"], k: Float[np.ndarray, " n"]) -> Wing:
    """`wing` for a concrete list, with a shorter search and no refinement of the least prices.

    The strikes on one side of the forward first share a contour. Those that it does not suit are
    then grouped by their own.
    """
    law, terms = law.in_model_time(terms)

    def grouped(by: np.ndarray, terms: np.ndarray, k: np.ndarray) -> tuple[Wing, np.ndarray]:
        keys = np.concatenate([by[:, None], terms], 1)
        return _on_shared_contours.concrete(law, keys, k)

    found, own = grouped(k < 0, terms, k)
    if (again := (own != 0) & ~(found.error < _GOOD_ENOUGH * found.value)).any():
        rest, _ = grouped(own[again], terms[again], k[again])
        for whole, part in zip(found, rest, strict=True):
            whole[again] = part
    return found


@tiled(_TILING)
@small_program
def _on_shared_contours(
    law: Law, keys: Float[Array, "rows 1 n"], k: Float[Array, "rows width"]
) -> tuple[Wing, Float[Array, "rows width"]]:
    """The options, and the labels of `shared_saddle`.

    `keys` holds a group's label, which only serves to put groups in separate rows, then the terms.
    """
    contour, own = saddles.shared_saddle(law, keys[..., 1:], k)
    least = jnp.where(own == 0, _LEAST_PRICE, jnp.inf).astype(k.dtype)
    return _along(law, keys[..., 1:], k, contour, least), own


@tiled(saddles.TILING)
@program
def _saddle(law: Law, terms: Array, k: Array) -> Float[Array, "*batch n"]:
    """The best contour for each strike, followed by its terms, as `_integral` takes them."""
    columns = *saddles.saddle(law, terms, k, decay=1), *jnp.unstack(terms, axis=-1)
    return jnp.stack(jnp.broadcast_arrays(*columns), -1)


@tiled(_TILING)
@program
def _integral(law: Law, terms: Float[Array, "*#batch n"], k: Float[Array, "*batch"]) -> Wing:
    """The terms are a `Contour`, and then those of the law in model time."""
    contour = saddles.Contour(*jnp.unstack(terms[..., :3], axis=-1))
    return _along(law, terms[..., 3:], k, contour, 0.0)


def _along(law: Law, terms: Array, k: Array, contour: saddles.Contour, least: Any) -> Wing:
    """The integral along a contour. It is not refined for a price below `least`."""
    a, room, moment = jax.lax.stop_gradient(contour)
    distance = jnp.where(a == 0.5, 4, abs(a - 0.5) - 0.5)

    def integrand(u: Array) -> tuple[Array, Array]:
        z = a[..., None] + 1j * u
        leeway = 30 * fourier.leeway(u / distance[..., None])
        exponent = law.exponent(z, terms[..., None, :], leeway)
        return exponent - moment[..., None], reciprocal(z * (z - 1))

    fixed = jax.lax.stop_gradient(k)
    log_unit, relative = (1 - a) * fixed + moment, 1e3 * precision(k.dtype)
    # A large price must also meet the absolute error that the central contour would give it.
    size = jnp.exp(jnp.clip(log_unit, -70, 0))
    relative = jnp.minimum(relative, precision(k.dtype) * distance / size)
    scale = jnp.minimum(room, distance / 4)
    value, error = fourier.invert(
        integrand, k, least * relative / size, scale=scale, relative=relative
    )
    # If the contour is not on the wanted option's side, add the residues of the poles at 0 and 1.
    put = (k < 0).astype(k.dtype)
    crossed = ((a < 1) != (k < 0)) | (a == 0.5)
    residues = (a < 1) - put - ((a < 0) - put) * jnp.exp(k)
    inverse = jnp.exp(-jnp.where(crossed, log_unit, 0))
    value = value * jnp.exp((1 - a) * (k - fixed)) + jnp.where(crossed, residues * inverse, 0)
    return Wing(value, jax.lax.stop_gradient(error), log_unit)
