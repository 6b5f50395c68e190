"""Finding where a payoff jumps, since derivatives along the paths leave those jumps out.

The payoff is evaluated on a grid along the straight line between two simulated paths. The search
zooms in on the cell whose change stands out most from its neighbours'. A kink or a ramp fades as
the cells shrink, and a jump does not.
"""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Bool, Float, Inexact

from ..._numerics import checks
from ..._warnings import AccuracyWarning
from ..._xla.tracing import is_transformed
from ..paths import Paths

_ORDINARY = 512  # The most paths that are kept, besides the extreme ones
_ENTRIES = 8  # The most entries of one field, such as assets, whose extremes are kept
_CELLS, _ZOOMS = 8, 7  # The last cells are 5e-7 of a line.
_LEAST_JUMP = 1e-4  # Of the payoff's range
_MOVING_JUMP = (
    "this derivative is incomplete: its variable moves a jump of the payoff, such as a barrier, or "
    "for a second derivative a kink, such as a strike. Smooth the payoff there, or take central "
    "differences with the same key"
)

# The payoff on a grid of paths, whose arrays start with the axes (points, lines).
GridPayoff = Callable[[Paths], Inexact[Array, "points lines *shape"]]


def may_be_differentiated() -> bool:
    """Whether to look for jumps. The payoff cannot tell: under `grad` a digital is not traced."""
    return is_transformed()


class Witnesses(NamedTuple):
    """The paths between which to look for jumps. Their `times` are `None`.

    Attributes:
        extreme: Those that reach the highest and lowest values of the payoff and of each field.
            They show the jumps that few paths cross.
        payoffs: The payoffs of those.
        ordinary: Some others.
    """

    extreme: Paths
    payoffs: Array
    ordinary: Paths


@jax.jit
def witnesses(earlier: Witnesses | None, first: Any, sample: Paths, payoffs: Array) -> Witnesses:
    """The witnesses of all paths up to the end of the chunk that starts at `first`."""
    sample, payoffs = lax.stop_gradient((dataclasses.replace(sample, times=None), payoffs.real))
    found = _extremes((sample, payoffs[:, None]))
    if earlier is not None:
        both = jax.tree.map(
            lambda old, new: jnp.concatenate([jnp.where(first == 0, new, old), new]),
            (earlier.extreme, earlier.payoffs),
            found,
        )
        found = _extremes(both)
    extreme, their_payoffs = found
    return Witnesses(extreme, their_payoffs, jax.tree.map(lambda x: x[:_ORDINARY], sample))


def _extremes(fields: Any) -> Any:
    """The paths that hold each field's highest and lowest value. Axes are (paths, times, ...)."""
    rows = []
    for x in jax.tree.leaves(fields):
        x = x.reshape(*x.shape[:2], -1)
        x = x[..., :: max(-(-x.shape[-1] // _ENTRIES), 1)]
        rows += [x.max(1).argmax(0), x.min(1).argmin(0)]
    return jax.tree.map(lambda x: x[jnp.concatenate(rows)], fields)


class Search(NamedTuple):
    """A payoff, with all that it closes over as leaves, and the paths at the ends of the lines."""

    payoff: GridPayoff
    starts: Paths
    ends: Paths


def search(payoff: Callable[[Paths], Any], seen: Witnesses, times: Array) -> Search | None:
    """Prepare the search. `None` if the payoff cannot be traced, or needs a fixed path count."""

    def on_grid(grid: Paths) -> Array:
        values = jax.vmap(lambda x: jnp.asarray(payoff(dataclasses.replace(x, times=times))))(grid)
        return values.astype(jnp.result_type(values, times))

    starts, ends = _lines(seen)
    example = jax.tree.map(lambda x: jax.ShapeDtypeStruct((_CELLS + 3, *x.shape), x.dtype), starts)
    try:
        return Search(eqx.filter_closure_convert(on_grid, example), starts, ends)
    except (TypeError, ValueError, NotImplementedError):
        return None


@jax.jit
def _lines(seen: Witnesses) -> tuple[Paths, Paths]:
    """A line from every witness to an ordinary one."""
    starts = jax.tree.map(lambda *x: jnp.concatenate(x), seen.ordinary, seen.extreme)
    ends = jax.tree.map(lambda x, y: x[np.arange(1, len(y) + 1) % len(x)], seen.ordinary, starts)
    return starts, ends


def has_jump(search: Search, weights: Inexact[Array, "*shape"]) -> Bool[Array, ""]:
    """Whether the weighted sum of the payoff's entries jumps."""
    return (_zoom(search, weights)[1] > 0).any()


def _zoom(search: Search, weights: Array) -> tuple[Paths, Float[Array, " lines"]]:
    """The finest grid on each line, and the size of the jump in it, or 0."""
    payoff, starts, ends = search

    def narrow(_: Any, cell: tuple[Array, Array]) -> tuple[Array, Array]:
        return _next_cell(payoff(_grid(starts, ends, *cell)), weights, *cell)

    like = jax.tree.leaves(starts)[0]
    cell = jnp.zeros(len(like), like.dtype), jnp.ones((), like.dtype)
    coarse = payoff(_grid(starts, ends, *cell))
    if checks.is_traced(search, weights) or checks.is_staging():
        cell = lax.fori_loop(1, _ZOOMS, narrow, cell)
    else:  # A Python loop, so that each new payoff need not compile one.
        for zoom in range(1, _ZOOMS):
            cell = narrow(zoom, cell)
    grid = _grid(starts, ends, *cell)
    return grid, _jump_sizes(coarse, payoff(grid), weights)


@jax.jit
def _grid(starts: Paths, ends: Paths, left: Float[Array, " lines"], width: Array) -> Paths:
    """Points that cut a stretch of each line into cells, with one more cell on either side."""
    share = jnp.clip(left + width / _CELLS * jnp.arange(-1, _CELLS + 2)[:, None], 0, 1)
    return jax.tree.map(
        lambda a, b: a + jnp.expand_dims(share, range(2, a.ndim + 1)) * (b - a), starts, ends
    )


def _combined(values: Array, weights: Array) -> Float[Array, "points lines"]:
    terms = jnp.where(weights == 0, 0, values * weights).real
    return terms.reshape(*values.shape[:2], -1).sum(-1)


@jax.jit
def _spikes(values: Array, weights: Array) -> Float[Array, "cells lines"]:
    """How far each cell's change lies outside the range of its two neighbours' changes."""
    change = jnp.diff(_combined(values, weights), axis=0)
    before, own, after = change[:-2], change[1:-1], change[2:]
    return abs(own - jnp.clip(own, jnp.minimum(before, after), jnp.maximum(before, after)))


@jax.jit
def _next_cell(values: Array, weights: Array, left: Array, width: Array) -> tuple[Array, Array]:
    return left + width / _CELLS * _spikes(values, weights).argmax(0), width / _CELLS


@jax.jit
def _jump_sizes(coarse: Array, fine: Array, weights: Array) -> Float[Array, " lines"]:
    """Each line's jump: a spike that exceeds rounding and has not faded with zooming. Else 0."""
    first, last = (_spikes(values, weights).max(0) for values in (coarse, fine))
    values = _combined(coarse, weights)
    values = jnp.where(jnp.isfinite(values), values, jnp.nan)
    least = _LEAST_JUMP * (jnp.nanmax(values) - jnp.nanmin(values))
    least += 100 * jnp.finfo(values.dtype).eps * jnp.nanmax(_combined(abs(coarse), abs(weights)))
    return jnp.where((last > first / 4) & (last > least), last, 0)


def with_own_derivatives_checked(search: Search, like: Array) -> Array:
    """A zero to add to the price, which checks derivatives in the payoff's own variables.

    If such a variable, say a barrier's level, moves a jump, the derivative warns, or is NaN when
    traced. `like` is shaped like one path's payoff.
    """
    arrays, rest = eqx.partition(search.payoff, eqx.is_array)
    leaves, structure = jax.tree.flatten(arrays)

    def payoff(leaves: list[Array], grid: Paths) -> Array:
        return eqx.combine(structure.unflatten(leaves), rest)(grid)

    return _checked(payoff, leaves, (search.starts, search.ends, _uneven(like.real)))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _checked(_payoff: Callable, _leaves: list[Array], fixed: tuple[Paths, Paths, Array]) -> Array:
    return jnp.zeros((), fixed[2].dtype)


def _checked_jvp(payoff: Callable, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    zero = _checked(payoff, *primals)
    total = jnp.zeros_like(zero)
    moved = {i: x for i, x in enumerate(tangents[0]) if not isinstance(x, SymbolicZero)}
    if not moved:
        return zero, total
    leaves, (starts, ends, weights) = lax.stop_gradient(primals)
    grid, jumps = _zoom(Search(jax.tree_util.Partial(payoff, leaves), starts, ends), weights)
    for i, tangent in moved.items():
        # If the variable moves a jump, a nudge either way takes the jump off the finest grid.
        gone = jumps > 0
        for sign in (-1, 1):
            nudged = leaves[i] + sign * 0.01 * (abs(leaves[i]) + 0.01) * _uneven(leaves[i])
            values = payoff([*leaves[:i], nudged, *leaves[i + 1 :]], grid)
            gone &= _spikes(values, weights).max(0) < jumps / 10
        # The next derivative is checked in the same way, on the slope of the payoff.
        factor = _checked(functools.partial(_slope, payoff, i), *primals)
        factor += _warning_or_nan(gone.any())
        total += (factor * tangent.sum().real).astype(zero.dtype)
    return zero, total


_checked.defjvp(_checked_jvp, symbolic_zeros=True)


def _slope(payoff: Callable, i: int, leaves: list[Array], grid: Paths) -> Array:
    def of_leaf(leaf: Array) -> Array:
        return payoff([*leaves[:i], leaf, *leaves[i + 1 :]], grid)

    return jax.jvp(of_leaf, (leaves[i],), (_uneven(leaves[i]),))[1]


def _warning_or_nan(wrong: Bool[Array, ""]) -> Any:
    if checks.is_traced(wrong):
        return jnp.where(wrong, jnp.nan, 0)
    if wrong:
        warnings.warn(_MOVING_JUMP, AccuracyWarning, stacklevel=2)
    return 0


def _uneven(like: Any) -> Array:
    """Unequal numbers from 1 to 2, so that the jumps of different entries do not cancel."""
    like = jnp.asarray(like)
    return jnp.full_like(like, 1 + np.arange(like.size).reshape(like.shape) * 0.618034 % 1)
