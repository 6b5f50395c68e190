"""Laying contracts out in tables, so that they share transforms and reuse compiled code.

The contracts in one row have equal terms, and so one transform. A plain call cuts the table into
tiles of a few fixed shapes, each of which is compiled once.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._numerics import checks
from ..._numerics.chunks import in_chunks
from ..._numerics.rows import arrange, padded
from ..laws.base import Underlying
from . import fourier

Core = Callable[[Any, Any, Any], Any]


class Tiling(NamedTuple):
    """The shapes that a core is compiled for.

    Attributes:
        height: The rows of a tile. With `None` one tile holds all rows, padded to a few sizes.
        widths: The numbers of contracts that a row may hold. The cheapest is taken.
        traced_size: The most contracts that traced code evaluates at once.
    """

    height: int | None
    widths: tuple[int, ...]
    traced_size: int


# For cores that are slow to compile: every plain call has the same shape.
SMALL = Tiling(4, (16,), 256)


def in_tiles(core: Core, law: Underlying, terms: Any, strike: Any, tiling: Tiling = SMALL) -> Any:
    """`core(law, terms, strike)` in model time, for a compiled `core`.

    `terms` has a last axis, and its other axes broadcast with `strike`. `core` gets strikes of the
    whole batch shape, and returns arrays whose leading axes have that shape. The first of them is
    NaN if the transform is, for `law.eagerly`. The results are NumPy arrays unless traced.
    """
    shape = np.broadcast_shapes(terms.shape[:-1], strike.shape)
    if strike.shape != shape:
        strike = checks.namespace(strike).broadcast_to(strike, shape)
    if strike.size == 0:
        like = jax.eval_shape(core, *law.in_model_time(terms), strike)
        return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), like)
    if checks.is_traced(law, terms, strike) or checks.is_staging():
        return _traced(core, law, terms, strike, tiling.traced_size)
    law, terms = law.in_model_time(terms)
    return in_concrete_tiles(core, law, terms, strike, tiling)


def in_concrete_tiles(core: Core, law: Underlying, terms: Any, strike: Any, tiling: Tiling) -> Any:
    """`in_tiles` for concrete terms in model time, and some strikes of the whole batch shape."""
    terms = flat_terms(terms, strike.shape)
    if tiling.height is None:
        item, cell = arrange(terms, tiling.widths, ratio=2, least=3)
        height = len(item)
    else:
        item, cell = arrange(terms, tiling.widths)
        # Above two factors a row is so costly that a spare one is worse than another call.
        height = 1 if law.largest_d > 2 else tiling.height
        item = padded(item, len(item) + -len(item) % height)
    terms, strikes = terms[item[:, :1]], strike.ravel()[item]

    def tile(rows: slice) -> Any:
        return law.eagerly(lambda law: core(law, terms[rows], strikes[rows]))

    tiles = [tile(slice(start, start + height)) for start in range(0, len(item), height)]
    cell = cell.reshape(strike.shape)
    join = np.asarray if len(tiles) == 1 else lambda *parts: np.concatenate(parts)
    return jax.tree.map(lambda *parts: _gathered(join(*parts), cell), *tiles)


def flat_terms(terms: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """One line of terms for each contract of a batch."""
    if terms.shape[:-1] != shape:
        terms = np.broadcast_to(terms, shape + terms.shape[-1:])
    return terms.reshape(-1, terms.shape[-1])


def _traced(core: Core, law: Underlying, terms: Any, strike: Any, size: int) -> Any:
    """Terms are known to be equal where they are broadcast, or where they are concrete."""
    if not checks.is_traced(terms):
        own = flat_terms(terms, terms.shape[:-1])
        if 2 * len(np.unique(own, axis=0)) <= len(own):
            flat = flat_terms(terms, strike.shape)
            rows = arrange(flat, tuple(range(2, min(130, size // 4), 2)))
            timed = law.in_model_time(flat[rows.item[:, :1]])
            table = _chunked(core, size, *timed, strike.ravel()[rows.item])
            return jax.tree.map(lambda x: _gathered(x, rows.cell.reshape(strike.shape)), table)
    return _chunked(core, size, *law.in_model_time(terms), strike)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _chunked(core: Core, size: int, law: Underlying, terms: Any, strike: Any) -> Any:
    sharing = strike.size * terms.shape[-1] // terms.size
    rows = max(law.chunk_size // (fourier.ORDER * fourier.PANELS), 1)
    return in_chunks(
        functools.partial(core, law), (terms, strike), (1, 0), min(rows * sharing, size)
    )


def _gathered(table: Any, cell: np.ndarray) -> Any:
    return table.reshape(-1, *table.shape[2:])[cell, ...]
