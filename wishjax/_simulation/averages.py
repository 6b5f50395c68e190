"""Sample means and their standard errors, updated a chunk at a time."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Inexact


class Estimate(NamedTuple):
    """A sample mean. The standard error leaves out the bias of the time steps."""

    value: Inexact[Array, "..."]
    standard_error: Float[Array, "..."]


class RunningSums(NamedTuple):
    """Means, and sums of products of deviations from them, of payoffs y and controls x."""

    count: Any = 0.0
    y: Any = 0.0
    yy: Any = 0.0
    x: Any = 0.0
    xx: Any = 0.0
    xy: Any = 0.0


@jax.jit
def merge(
    old: RunningSums,
    y: Inexact[Array, "samples *shape"],
    x: Float[Array, "samples controls"] | None,
    wanted: Bool[Array, " samples"],
) -> RunningSums:
    """`old` with the wanted samples added, by the update of Chan, Golub and LeVeque."""
    added = wanted.sum().astype(y.real.dtype)
    count = old.count + added

    def update(values: Array, mean: Any) -> tuple[Array, Array]:
        """The new mean, and deviations D for which DᵀD is what the sums of products gain."""
        mask = jnp.expand_dims(wanted, range(1, values.ndim))
        own = jnp.where(mask, values, 0).sum(0) / added
        between = (own - mean) * jnp.sqrt(old.count * added / count)
        rows = jnp.concatenate([jnp.where(mask, values - own, 0), between[None]])
        return mean + added / count * (own - mean), rows

    mean, y = update(y, old.y)
    new = old._replace(count=count, y=mean, yy=old.yy + (abs(y) ** 2).sum(0))
    if x is None:
        return new
    mean, x = update(x, old.x)
    xx, xy = (jnp.tensordot(x.T.astype(z.dtype), z, 1, precision="highest") for z in (x, y))
    return new._replace(x=mean, xx=old.xx + xx, xy=old.xy + xy)


@jax.jit
def estimate(
    sums: RunningSums, samples: float, known: Float[Array, " controls"] | None
) -> Estimate:
    """The mean payoff. If the controls' means are `known`, it is corrected by regression."""
    value, squares, fitted = sums.y, sums.yy, 0
    if known is not None:
        # The correction has mean zero whatever the parameters, so it is left out of derivatives.
        error, xx, xy = jax.lax.stop_gradient((sums.x - known, sums.xx, sums.xy))
        spread = jnp.sqrt(jnp.diagonal(xx))
        scale = jnp.where(spread > 0, 1 / spread, 0)
        values, vectors = jnp.linalg.eigh(xx * scale * scale[:, None])
        # Controls that are constant, or repeat others, are dropped.
        kept = values > jnp.finfo(values.dtype).eps ** 0.6
        whiten = jnp.where(kept[:, None], vectors.T * scale / jnp.sqrt(values)[:, None], 0)
        with jax.default_matmul_precision("highest"):
            explained = jnp.tensordot(whiten.astype(xy.dtype), xy, 1)
            value = value - jnp.tensordot((whiten @ error).astype(xy.dtype), explained, 1)
        squares, fitted = jnp.maximum(squares - (abs(explained) ** 2).sum(0), 0), kept.sum()
    return Estimate(value, jnp.sqrt(squares / (samples * (samples - 1 - fitted))))
