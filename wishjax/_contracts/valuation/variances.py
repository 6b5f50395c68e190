"""Expected variances of the returns, jumps apart. They set the scales of bumps and of hedges."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._models.base import AffineAssets, AssetModel
from ..._models.clock import reading
from ..._numerics import checks
from ..._numerics.exponential import gramians
from ..._numerics.matrices import pair
from ..._numerics.rows import bucket
from ..._transform.means import integrated_mean

_LEAST = 1e-4  # A year's variance that is added, so that no scale is zero


def fixed(tree: Any) -> Any:
    """`tree` without derivatives. Concrete leaves stay concrete."""
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if checks.is_traced(x) else x, tree)


def expected_variance(model: AssetModel, times: np.ndarray) -> Float[Array, "times *assets"]:
    """The mean variance of each asset's return up to `times`. It has no derivatives."""
    times = times.astype(model.dtype)
    shares = [_on_padded(_mean, *each, times) for each in fixed(model).components()]
    variances: Any = sum(shares) + _LEAST * times[:, None]
    return variances.reshape(len(times), *model.asset_shape)


def outlook(model: AssetModel, times: np.ndarray, asset: int) -> Float[Array, "kinds times terms"]:
    """The variance left until the last of `times`, and the variance now, as affine in the state.

    The terms are the entries of each component's state, and then a constant. With a single entry
    the second variance would say nothing new, and is left out.
    """
    found = [
        _on_padded(_given_state, part, clock, times.astype(model.dtype), asset)
        for part, clock in fixed(model).components()
    ]
    xp = checks.namespace(found)
    weights = xp.concatenate([*(x[..., :-1] for x in found), sum(x[..., -1:] for x in found)], -1)
    return xp.swapaxes(weights, 0, 1)[: 1 if weights.shape[-1] == 2 else 2]


def _on_padded(core: Any, part: AffineAssets, clock: Any, times: np.ndarray, *rest: Any) -> Any:
    """`core` at the part's own times, padded so that few lengths are compiled."""
    padded = np.pad(times, (0, bucket(len(times), 8, 128) - len(times)), mode="edge")
    found = core(part, reading(clock, padded), *rest)
    return checks.namespace(found).asarray(found)[: len(times)]


@jax.jit
def _mean(part: AffineAssets, times: Array) -> Float[Array, "times assets"]:
    return jnp.maximum(part.loadings().variances(integrated_mean(part.process, times)), 0)


@jax.jit
def _given_state(part: AffineAssets, times: Array, asset: int) -> Float[Array, "times 2 terms"]:
    process, now = part.process, part.loadings().covariance[asset, asset]
    _, weights, inflow = gramians(process.M.T, now, times[-1] - times)
    left = jnp.append(weights.reshape(len(times), -1), pair(process.drift, inflow)[:, None], 1)
    return jnp.stack([left, jnp.broadcast_to(jnp.pad(now.ravel(), (0, 1)), left.shape)], 1)
