"""Evaluating a broadcasting function piece by piece, to bound its working memory."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array


def in_chunks(
    f: Callable[..., Any], arrays: Sequence[Array | None], core: Sequence[int], size: int
) -> Any:
    """`f(*arrays)`, computed on about `size` points of the batch at a time.

    Array i has `core[i]` trailing axes, and the axes before them broadcast. The longest batch axis
    is cut first, which leaves the sharing along the others intact.
    """
    batches = [
        () if x is None else x.shape[: x.ndim - n] for x, n in zip(arrays, core, strict=True)
    ]
    shape = jnp.broadcast_shapes(*batches)
    if math.prod(shape) <= size:
        return f(*arrays)
    length = max(shape)
    axis = shape.index(length)
    count = min(length, math.ceil(math.prod(shape) / size))
    width = math.ceil(length / count)

    def piece(start: Array | int) -> Any:
        cut = []
        for x, batch in zip(arrays, batches, strict=True):
            own = axis - len(shape) + len(batch)
            spans = x is not None and own >= 0 and batch[own] > 1
            cut.append(jax.lax.dynamic_slice_in_dim(x, start, width, own) if spans else x)
        return in_chunks(f, cut, core, 2 * size)

    def write(i: Array, result: Any) -> Any:
        start = jnp.minimum(i * width, length - width)  # The last piece overlaps its neighbour.
        return jax.tree.map(
            lambda whole, part: jax.lax.dynamic_update_slice_in_dim(whole, part, start, axis),
            result,
            piece(start),
        )

    result = jax.tree.map(
        lambda part: jnp.zeros(shape + part.shape[len(shape) :], part.dtype),
        jax.eval_shape(piece, 0),
    )
    return jax.lax.fori_loop(0, math.ceil(length / width), write, result)
