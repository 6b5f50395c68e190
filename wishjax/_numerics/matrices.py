"""Arithmetic on batches of small matrices, in either order of the axes.

`Matrix` has the batch axes first, as NumPy and the public functions do. Its operations are the
functions of this module. `Planes` has them last, so that each entry is one contiguous array and
every operation is elementwise over the batch. That vectorises on any device and needs no LAPACK.
The same operations on it are the methods of `planes`.
"""

import functools
import operator
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Inexact

from . import elementary

Matrix = Inexact[Array, "*#batch d d"]
Planes = Inexact[Array, "rows columns *#batch"]


class MatrixAxes(NamedTuple):
    """Where the matrix axes are, and how sums along them are compiled.

    Attributes:
        rows: The axis of the rows, 0 or −2. That of the columns follows it.
        unroll: Sums of up to this many terms are written out. They then fuse with the operations
            around them, but take longer to compile.
    """

    rows: int
    unroll: int = 0

    def total(self, x: Array, axis: int = 0) -> Array:
        """The sum over one axis."""
        return _unrolled_sum(x, axis) if 0 < x.shape[axis] <= self.unroll else x.sum(axis)

    def each(self, x: Array) -> Array:
        """One number for each matrix, ready to broadcast against them."""
        return jnp.expand_dims(x, (self.rows, self.rows + 1))

    def shared(self, x: Inexact[Array, "rows columns"], like: Array) -> Array:
        """A single matrix, ready to broadcast against the batch `like`."""
        return x if self.rows else jnp.expand_dims(x, range(x.ndim, like.ndim))

    def identity(self, like: Array) -> Array:
        return self.shared(jnp.eye(like.shape[self.rows + 1], dtype=like.dtype), like)

    def transpose(self, x: Array) -> Array:
        return jnp.swapaxes(x, self.rows, self.rows + 1)

    def product(self, *factors: Array) -> Array:
        """The matrix product. A factor may be a single matrix, with no batch axes."""
        return functools.reduce(self._multiply, factors)

    def sandwich(self, x: Array, symmetric: Array) -> Array:
        """x · symmetric · xᵀ."""
        return self.product(x, self.transpose(self.product(x, symmetric)))

    def gram(self, x: Array) -> Array:
        """xxᵀ."""
        return self.product(x, self.transpose(x))

    def diagonal(self, x: Array) -> Array:
        """The diagonal entries, along one axis in place of the two."""
        return jnp.stack(self._diagonal_entries(x), -1 if self.rows else 0)

    def trace(self, x: Array) -> Inexact[Array, "*batch"]:
        if self.rows:
            return jnp.trace(x, axis1=-2, axis2=-1)
        return functools.reduce(operator.add, self._diagonal_entries(x))

    def pair(self, x: Array, y: Array) -> Inexact[Array, "*batch"]:
        """Tr[xy] where x or y is symmetric. `x` may be a single matrix."""
        terms = self.shared(x, y) * y
        if self.unroll:
            return self.total(self.total(terms, self.rows), -1 if self.rows else 0)
        return terms.sum((self.rows, self.rows + 1))

    def norm(self, x: Array) -> Array:
        """The 1-norm: the largest column sum."""
        return jnp.abs(x).sum(self.rows).max(-1 if self.rows else 0)

    def frobenius(self, x: Array) -> Array:
        """The Frobenius norm, which bounds the largest entry."""
        return jnp.sqrt(self.pair(x, x.conj()).real)

    def size(self, x: Array) -> Array:
        """The largest row or column sum of |Re x| + |Im x|, which bounds the spectral norm."""
        x = elementary.size(x)
        return jnp.maximum(x.sum(self.rows + 1), x.sum(self.rows)).max(-1 if self.rows else 0)

    def _diagonal_entries(self, x: Array) -> list[Array]:
        return [x[..., i, i] if self.rows else x[i, i] for i in range(x.shape[self.rows])]

    def _multiply(self, x: Array, y: Array) -> Array:
        # XLA's `dot` is several times slower than a sum of products on tiny matrices.
        terms = x.shape[self.rows + 1]
        if self.rows and terms > 3:
            return jnp.matmul(x, y, precision="highest")
        if self.rows:
            return self.total(x[..., None] * y[..., None, :, :], -2)
        if x.ndim == 2 < y.ndim and terms > 4:
            return jnp.tensordot(x, y, 1, precision="highest")
        return self.total(self.shared(x, y)[:, :, None] * self.shared(y, x)[None], 1)


planes = MatrixAxes(rows=0)
unrolled_planes = MatrixAxes(rows=0, unroll=4)

_batch_first = MatrixAxes(rows=-2)
each = _batch_first.each
identity = _batch_first.identity
norm = _batch_first.norm
pair = _batch_first.pair
product = _batch_first.product
size = _batch_first.size
trace = _batch_first.trace


def to_planes(x: Matrix, ndim: int) -> Planes:
    """Planes with `ndim` batch axes, the missing ones of length one."""
    x = x.reshape((1,) * (ndim + 2 - x.ndim) + x.shape)
    return jnp.moveaxis(x, (-2, -1), (0, 1))


def from_planes(x: Planes) -> Matrix:
    return jnp.moveaxis(x, (0, 1), (-2, -1))


def poison(x: Array, ok: Array) -> Array:
    """`x`, with NaN values and derivatives wherever `ok` fails."""
    return x * jnp.where(ok, 1, jnp.nan).astype(x.dtype)


def _unrolled_sum(x: Array, axis: int) -> Array:
    terms = (lax.index_in_dim(x, i, axis, keepdims=False) for i in range(x.shape[axis]))
    return functools.reduce(operator.add, terms)
