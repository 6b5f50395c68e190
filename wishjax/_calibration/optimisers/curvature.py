"""The exact second derivatives of the loss: in the coordinates, and mixed with the quotes.

Gauss–Newton's JᵀJ will not do for sensitivities. Optima lie on boundaries, where a chart's slope
vanishes and only its second derivative holds the parameter in place. And the errors that remain
are not small beside the curvature of the loss's flat valleys.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._models.exponent import total
from ..._numerics.forward_mode import values_and_slopes
from ..._xla.platforms import full_precision
from ..coordinates import Coordinates
from ..loss import Block, Loss, Objective
from ..targets.cells import Shift


class Curvature(NamedTuple):
    """Half the second derivatives of the loss, as `Expansion` has half the first."""

    hessian: Float[Array, "size size"]
    # For each objective, the slopes of half the gradient in its `Shift`, along a first axis
    mixed: tuple[Shift, ...]


class _Squares(NamedTuple):
    """A sum of squared residuals, and half of each derivative."""

    value: Float[Array, ""]
    gradient: Float[Array, " size"]
    hessian: Float[Array, "size size"]
    in_cells: Float[Array, "*blocks rows width"]
    mixed: Float[Array, "*blocks size rows width"]


@full_precision
def curvature(loss: Loss, x: Float[Array, " size"]) -> Curvature:
    """Of misfit·exp(|p|²) + |q|². The blocks must be `trimmed`, but spare ones may remain."""
    squares = [_of_objective(loss.coordinates, objective, x) for objective in loss.objectives]
    misfit, gradient, hessian = (total(own[i] for own in squares) for i in range(3))

    def penalties(x: Array) -> tuple[Array, Array]:
        p, q = (x[:0], x[:0]) if loss.penalty is None else loss.penalty(loss.coordinates, x)
        values = jnp.stack([jnp.exp(p @ p), q @ q])
        return values, values

    ((slope, _), (growth, _)), (bends, _) = values_and_slopes(
        jax.jacrev(penalties, has_aux=True), x
    )
    cross = jnp.outer(slope, gradient)
    hessian = growth * hessian + cross + cross.T + (misfit * bends[:, 0] + bends[:, 1]) / 2
    mixed = tuple(
        Shift(
            growth * own.mixed.swapaxes(0, 1) + slope[:, None, None, None] * own.in_cells, slope / 2
        )
        for own in squares
    )
    return Curvature((hessian + hessian.T) / 2, mixed)


def _of_objective(coordinates: Coordinates, objective: Objective, x: Array) -> _Squares:
    def add(number: Array, so_far: _Squares) -> _Squares:
        own = _of_block(coordinates, jax.tree.map(lambda a: a[number], objective.blocks), x)
        return _Squares(
            so_far.value + own.value,
            so_far.gradient + own.gradient,
            so_far.hessian + own.hessian,
            so_far.in_cells.at[number].set(own.in_cells),
            so_far.mixed.at[number].set(own.mixed),
        )

    size, (blocks, *cells) = len(x), objective.blocks.quoted.shape
    shapes = (size,), (size, size), (blocks, *cells), (blocks, size, *cells)
    start = _Squares(objective.offset, *(jnp.zeros(shape, x.dtype) for shape in shapes))
    return jax.lax.fori_loop(0, objective.used, add, start)


def _of_block(coordinates: Coordinates, block: Block, x: Array) -> _Squares:
    """By forward mode over reverse.

    A row sees the clocks only through its own few model times. So one direction moves such a time
    in all rows at once, and the chain rule then gives the derivatives in every knot.
    """
    rest = coordinates.split(x)[1]
    size, clocked = len(x) - len(rest), coordinates.clock is not None

    def model_times(rest: Array) -> Array:
        return coordinates.model_times(rest, block.times)

    def half_squares(own: Array, times: Array, quoted: Array) -> Array:
        model = coordinates.unclocked(coordinates.split(own)[0])
        return (block.quoting(quoted).residuals(model, times) ** 2).sum() / 2

    times = model_times(rest)

    def first(own: Array, shift: Array | None) -> tuple[Array, tuple[Array, Array, Array]]:
        at = times if shift is None else times + shift
        return jax.value_and_grad(half_squares, (0, 1, 2))(own, at, block.quoted)

    shift = jnp.zeros_like(times[0]) if clocked else None
    (half, (gradient, in_times, in_cells)), (_, second) = values_and_slopes(first, x[:size], shift)
    hessian, with_times, mixed = second
    if not clocked:
        return _Squares(2 * half, gradient, hessian, in_cells, mixed)
    spans = jax.jacfwd(model_times)(rest)
    side = jnp.einsum("irm,rmk->ik", with_times[:size], spans)
    corner = jnp.einsum("rnj,nrm,rmk->jk", spans, with_times[size:], spans)
    corner += jax.hessian(lambda rest: (in_times * model_times(rest)).sum())(rest)
    return _Squares(
        2 * half,
        jnp.append(gradient, jnp.einsum("rm,rmk->k", in_times, spans)),
        jnp.block([[hessian[:size], side], [side.T, corner]]),
        in_cells,
        jnp.vstack([mixed[:size], jnp.einsum("mrw,rmk->krw", mixed[size:], spans)]),
    )
