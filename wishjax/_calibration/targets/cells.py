"""The linear map from a target's quoted values to the cells of its blocks.

With it, the objective is a pure JAX function of the quoted values, on a fixed layout.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..loss import Objective


class Shift(NamedTuple):
    """How an objective changes with the quotes."""

    cells: Float[Array, "blocks rows width"]
    offset: Float[Array, ""]

    def applied_to(self, objective: Objective) -> Objective:
        blocks = objective.blocks
        moved = jax.vmap(type(blocks).quoting)(blocks, blocks.quoted + self.cells)
        return Objective(moved, objective.used, objective.offset + self.offset)


class Cells(NamedTuple):
    """A sparse matrix: each term adds `share` times one quoted value to one cell.

    A cell that condenses several quotes leaves part of their squared error in the objective's
    offset: their weighted squares, less its own. `weight` is the cell's weight in that sum.
    """

    quoted: Float[np.ndarray, " quotes"]
    quote: Int[np.ndarray, " terms"]
    cell: Int[np.ndarray, " terms"]  # Counted through the blocks, their rows and their columns
    share: Float[np.ndarray, " terms"]
    weight: Float[np.ndarray, " terms"]

    @classmethod
    def in_order(cls, quoted: np.ndarray) -> "Cells":
        index = np.arange(len(quoted))
        return cls(quoted, index, index, np.ones(len(quoted)), np.zeros(len(quoted)))

    @classmethod
    def of_terms(cls, quoted: np.ndarray, groups: Sequence[tuple[Any, ...]]) -> "Cells":
        """From groups of (quote, cell, share, weight), whose four arrays broadcast together."""
        columns = zip(
            *(map(np.ravel, np.broadcast_arrays(*group)) for group in groups), strict=True
        )
        return cls(quoted, *map(np.concatenate, columns))

    def shift(self, objective: Objective, quoted: Float[Array, " quotes"]) -> Shift:
        """What turns the objective of `self.quoted` into that of `quoted`."""
        before = objective.blocks.quoted
        terms = (self.share * (quoted - self.quoted)[self.quote]).astype(before.dtype)
        change = jnp.zeros(before.size, before.dtype).at[self.cell].add(terms)
        # Each square changes by (new − old)·(new + old).
        sums = (quoted + self.quoted)[self.quote] - (2 * before.ravel() + change)[self.cell]
        offset = (self.weight * terms * sums).sum().astype(before.dtype)
        return Shift(change.reshape(before.shape), offset)
