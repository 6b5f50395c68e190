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
    is cut first, so that work shared along the other axes is still done once.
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

    def start(i: Array | int) -> Array:
        return jnp.minimum(i * width, length - width)  # The last piece overlaps its neighbour.

    def cut(i: Array | int) -> list[Array | None]:
        pieces = []
        for x, batch in zip(arrays, batches, strict=True):
            own = axis - len(shape) + len(batch)
            if x is not None and own >= 0 and batch[own] > 1:
                x = jax.lax.dynamic_slice_in_dim(x, start(i), width, own)
            pieces.append(x)
        return pieces

    @jax.jit
    def evaluate(pieces: list[Array | None]) -> Any:
        return in_chunks(f, pieces, core, 2 * size)

    # A slice fused into the kernels would stop them vectorising, so each piece is cut a step ahead.
    def write(i: Array, state: tuple) -> tuple:
        result = jax.tree.map(
            lambda whole, part: jax.lax.dynamic_update_slice_in_dim(whole, part, start(i), axis),
            state[0],
            evaluate(state[1]),
        )
        return result, cut(i + 1)

    result = jax.tree.map(
        lambda part: jnp.zeros(shape + part.shape[len(shape) :], part.dtype),
        jax.eval_shape(evaluate, cut(0)),
    )
    return jax.lax.fori_loop(0, math.ceil(length / width), write, (result, cut(0)))[0]
