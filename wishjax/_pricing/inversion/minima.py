"""The expected minima of two assets and a strike, of which options on two assets are made."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._numerics import checks
from ..._numerics.rows import arrange
from ..laws.returns import TwoAssets
from ..results import Approximation
from .corners import MINIMUM, expected_minima, payoffs

_WIDTHS = (8, 128)
_TRACED_WIDTHS = (1, 2, 4, 8, 16, 32, 64, 128)


class PairOptions(NamedTuple):
    """Options on two assets. All fields broadcast together."""

    strike: Any
    first: Any  # The forward of the first asset
    second: Any
    discount: Any
    call: Any
    maturity: Any


def minima(pair: TwoAssets, contracts: PairOptions, kind: Any) -> Approximation:
    """E min(X₀, X₁), E min(X₀, K), E min(X₁, K) and the corner of this `kind`, along a first axis.

    K is `contracts.strike`, which is not negative.
    """
    traced = checks.is_traced(pair, contracts) or checks.is_staging()
    xp: Any = jnp if traced else np
    t = contracts.maturity
    columns = xp.broadcast_arrays(contracts.first, contracts.second, contracts.strike, kind, t)
    shape = columns[0].shape
    if not columns[0].size:
        return Approximation(*xp.zeros((2, 4, *shape), t.dtype))
    # Traced maturities are known to be equal only where they are broadcast.
    keys = np.arange(t.size).reshape(t.shape) if checks.is_traced(t) else t
    widths = _TRACED_WIDTHS if traced else _WIDTHS
    rows = arrange(np.broadcast_to(keys, shape).reshape(-1, 1), widths, row_cost=32)
    *x, kind, t = (column.ravel()[rows.item] for column in columns)
    pair, times = pair.in_model_time(t[:, :1])
    table = xp.stack(x, -1), kind.astype(np.int32), times
    if traced:
        parts = jax.lax.map(lambda row: _row(pair, *row), table)
    else:
        parts = zip(*[_row(pair, *row) for row in zip(*table, strict=True)], strict=True)
    return Approximation(
        *(xp.asarray(y).reshape(-1, 4)[rows.cell].T.reshape(4, *shape) for y in parts)
    )


@jax.jit
def _row(
    pair: TwoAssets, x: Float[Array, "n 3"], kind: Int[Array, " n"], t: Float[Array, " parts"]
) -> Approximation:
    """`minima` at one maturity, along a last axis. x holds the two forwards and the strike.

    The inversions work in log K, so as K goes to zero their slopes in K are lost in rounding. For
    K below a small δ, the minima that vanish with K come from a parabola through 0, δ and 2δ.
    """
    strike = x[:, 2]
    delta = float(np.finfo(x.dtype).eps) ** (1 / 3) * jax.lax.stop_gradient(x[:, :2].min(-1))
    tiny = (strike < delta) & (t[-1] > 0)
    x = jnp.concatenate([x.at[:, 2].set(jnp.where(tiny, i * delta, strike)) for i in (1, 2)])
    wanted = jnp.concatenate([jnp.ones_like(tiny), tiny])
    parts = _inverted(pair, x, jnp.tile(kind, 2), t, wanted)
    (near, far), errors = (y.reshape(2, -1, 4) for y in parts)
    s, bend = jnp.where(tiny, strike / delta, 0)[:, None], near - far / 2
    error = s * (2 * errors[0] + errors[1] + (1 - s) * jnp.abs(bend))
    vanishing = tiny[:, None] & (np.arange(4) > 0)
    return Approximation(
        jnp.where(vanishing, s * (near + (1 - s) * bend), near),
        jax.lax.stop_gradient(jnp.where(vanishing, error, errors[0])),
    )


def _inverted(
    pair: TwoAssets,
    x: Float[Array, "n 3"],
    kind: Int[Array, " n"],
    t: Float[Array, " parts"],
    wanted: Bool[Array, " n"],
) -> Approximation:
    expired = t[-1] == 0
    joint = functools.partial(pair.exponent, jnp.where(expired, 1, t))
    # All three kinds are run. For one that no contract wants, the loop ends at once.
    value, error = jax.lax.map(
        lambda k: expected_minima(joint, x, k, wanted & (kind == k) & ~expired),
        jnp.arange(MINIMUM + 1, dtype=kind.dtype),
    )
    return Approximation(jnp.where(expired, payoffs(x, kind), value.sum(0)), error.sum(0))
