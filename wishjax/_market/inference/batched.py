"""JAX's pricers on NumPy arrays, in batches of one size so that each compiles once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._numerics.rows import padded
from ..arrays import Floats
from ..black import total_vol
from .lattice import early_exercise_premium

_total_vol = jax.jit(total_vol)


def _in_batches(kernel: Callable[..., Any], size: int, dtype: type, *arguments: Any) -> Floats:
    arrays = np.broadcast_arrays(*arguments)
    flat = np.reshape(arrays, (len(arrays), -1)).astype(dtype)
    batches = padded(flat, flat.shape[1] + -flat.shape[1] % size, 1).reshape(len(arrays), -1, size)
    with jax.enable_x64(True):
        parts = [kernel(*batch) for batch in batches.swapaxes(0, 1)]
    return np.concatenate(parts, dtype=float)[: flat.shape[1]].reshape(arrays[0].shape)


def total_vols(price: Floats, k: Floats, call: Any) -> Floats:
    """Black's vol times √T, from prices over the discounted forward, at k = log(K/F)."""
    intrinsic = np.maximum(np.where(call, -1, 1) * np.expm1(k), 0)
    return _in_batches(_total_vol, 4096, np.float64, price - intrinsic, k)


class Dividends(NamedTuple):
    """The dividends up to an expiry, with times as shares of the maturity."""

    payout: Floats  # log(spot/discounted forward)
    lag: Floats  # from the last dividend to the expiry
    period: Floats  # between dividends, or 0 for a continuous yield


def premiums(k: Floats, total: Floats, call: Any, interest: Floats, dividends: Dividends) -> Floats:
    """Early-exercise premiums over the discounted forward. `interest` is the rate times T."""
    sign = np.where(call, 1, -1)
    # Single precision is twice as fast, and its error is far below the lattice's.
    return _in_batches(
        early_exercise_premium, 512, np.float32, k, total, sign, interest, *dividends
    )
