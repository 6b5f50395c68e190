"""Laying contracts out in tables, so that they share transforms and reuse compiled code.

The contracts in one row have equal terms, and so one transform. A plain call cuts the table into
tiles of a few fixed shapes, each of which is compiled once. `@tiled` gives a function this layout,
as `jax.jit` gives it compilation: its callers pass any batch, and get the same values.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._numerics import checks
from ..._numerics.chunks import in_chunks
from ..._numerics.rows import arrange, padded
from ..._transform import engine
from ..._transform.method import Method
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


_SMALL = Tiling(4, (16,), 256)  # For a core that is slow to compile: all tiles have one shape.


def tiled(tiling: Tiling = _SMALL) -> Callable[[Core], "Tiled"]:
    """Decorate a compiled `core(law, terms, strike)`, so that it takes any batch in calendar time.

    `terms` has a last axis, and its other axes broadcast with `strike`. The core gets them in model
    time, with strikes of the whole batch shape. It returns arrays whose leading axes have that
    shape. The first must be NaN where the transform is, since that is what brings in the fallback.
    """
    return lambda core: Tiled(core, tiling)


class Tiled(NamedTuple):
    """A core that `tiled` has decorated. Its results are NumPy arrays unless traced."""

    core: Core
    tiling: Tiling

    def __call__(self, law: Underlying, terms: Any, strike: Any) -> Any:
        shape = np.broadcast_shapes(terms.shape[:-1], strike.shape)
        if strike.shape != shape:
            strike = checks.namespace(strike).broadcast_to(strike, shape)
        if strike.size == 0:
            like = jax.eval_shape(self.core, *law.in_model_time(terms), strike)
            return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), like)
        if checks.is_traced(law, terms, strike) or checks.is_staging():
            return _traced(self.core, law, terms, strike, self.tiling.traced_size)
        return self.concrete(*law.in_model_time(terms), strike)

    def concrete(self, law: Underlying, terms: Any, strike: Any) -> Any:
        """The call for concrete terms in model time, and strikes of the whole, non-empty shape."""
        terms, (height, widths, _) = flat_terms(terms, strike.shape), self.tiling
        if height is None:
            item, cell = arrange(terms, widths, ratio=2, least=3)
            height = len(item)
        else:
            item, cell = arrange(terms, widths)
            # Above two factors, a row of padding costs more than a call for each row does.
            height = 1 if law.largest_d > 2 else height
            item = padded(item, len(item) + -len(item) % height)
        terms, strikes = terms[item[:, :1]], strike.ravel()[item]

        def tile(rows: slice) -> Any:
            def with_method(method: Method | None) -> Any:
                chosen = dataclasses.replace(law, method=method)
                return self.core(chosen, terms[rows], strikes[rows])

            return engine.eagerly(with_method, law.method)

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
    """Traced terms share a transform only where broadcast. Concrete ones are grouped in rows."""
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
