"""What contracts on two assets share: their arguments, and the expected minima they are made of."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._models.base import check_assets
from ..._models.exponent import exponent
from ..._numerics import checks
from ..._numerics.chunks import in_chunks
from ..._numerics.rows import arrange
from ..inversion.corners import MINIMUM, expected_minima, payoffs
from ..inversion.european import checked_contract
from ..laws.base import Underlying, method_along
from ..results import Approximation

_WIDTHS = (8, 128)
_TRACED_WIDTHS = (1, 2, 4, 8, 16, 32, 64, 128)


class Pair(Underlying):
    """Two assets of a model. Each row of `basis` picks one out. The only term is the maturity."""

    basis: Float[Array, "2 assets"]


class Contracts(NamedTuple):
    """Contracts on two assets. All fields broadcast together."""

    strike: Any
    first: Any  # The forward of the first asset
    second: Any
    discount: Any
    call: Any
    maturity: Any


def checked_forwards(forward: Any, count: int, dtype: np.dtype) -> Any:
    """Positive forwards with a last axis of `count` assets. One number serves for all."""
    forward = checks.positive("forward", forward, dtype)
    if forward.shape[-1:] not in ((), (count,)):
        raise ValueError(f"forward must have shape (..., {count}), got shape {forward.shape}")
    return forward * np.ones(count, dtype)


def checked_pair(
    model: Any,
    assets: Any,
    method: Any,
    strike: Any,
    maturity: Any,
    forward: Any,
    discount: Any,
    call: Any,
) -> tuple[Pair, Contracts]:
    """A user's arguments, checked. The strike may have either sign."""
    check_assets(model, several=True)
    d, dtype = model.asset_count, model.dtype
    indices = list(assets) if isinstance(assets, tuple | list) or np.ndim(assets) == 1 else []
    valid = all(isinstance(i, int | np.integer) and 0 <= i < d for i in indices)
    if len(indices) != 2 or not valid or indices[0] == indices[1]:
        raise ValueError(f"assets must be two different integers from 0 to {d - 1}, got {assets!r}")
    basis: Any = np.eye(d, dtype=dtype)[[int(i) for i in indices]]
    strike = checks.array("strike", strike, dtype)
    forward = checked_forwards(forward, 2, dtype)
    _, first, discount, call, maturity = checked_contract(
        dtype, abs(strike), forward[..., 0], discount, call, maturity=maturity
    )
    pair = Pair.of(model, basis, method=method_along(method, model, basis))
    return pair, Contracts(strike, first, forward[..., 1], discount, call, maturity)


def settle(
    contracts: Contracts, linear: Any, weights: list[Any], minima: Approximation
) -> tuple[Approximation, Any]:
    """The discounted value of `linear` + Σ weights·minima, and the contract's natural size."""
    xp = checks.namespace(contracts, minima)
    value = linear + sum(w * x for w, x in zip(weights, minima.value, strict=True))
    error = sum(abs(w) * x for w, x in zip(weights, minima.error, strict=True))
    # Clipping the value alone keeps the derivatives right where rounding crosses zero.
    below = xp.minimum(value, 0)
    value = contracts.discount * (value - (jax.lax.stop_gradient(below) if xp is jnp else below))
    # A negative strike is an amount that a call receives.
    strike = xp.where(contracts.call == (contracts.strike < 0), abs(contracts.strike), 0)
    size = contracts.discount * (contracts.first + contracts.second + strike) / 2
    error = xp.broadcast_to(contracts.discount * error, value.shape)
    return Approximation(jnp.asarray(value), error), size


def minima(pair: Pair, contracts: Contracts, kind: Any) -> Approximation:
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
    pair: Pair, x: Float[Array, "n 3"], kind: Int[Array, " n"], t: Float[Array, " parts"]
) -> Approximation:
    """`minima` at one maturity, along a last axis. x holds the two forwards and the strike.

    The inversions work in log K, where slopes in K drown in rounding as K goes to zero. The parts
    that vanish with K are then taken from a parabola through 0, δ and 2δ.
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
    pair: Pair,
    x: Float[Array, "n 3"],
    kind: Int[Array, " n"],
    t: Float[Array, " parts"],
    wanted: Bool[Array, " n"],
) -> Approximation:
    expired = t[-1] == 0

    def chunk(z: Array, leeway: Array) -> Array:
        orders = z[..., :1] * pair.basis[0] + z[..., 1:] * pair.basis[1]
        times = jnp.unstack(jnp.where(expired, 1, t))
        return exponent(pair.parts, orders, times, method=pair.method, leeway=leeway)

    def joint(z: Array, leeway: Array) -> Array:
        return in_chunks(chunk, (z, leeway), (1, 0), pair.chunk_size)

    # A kind that no contract wants costs nothing.
    value, error = jax.lax.map(
        lambda k: expected_minima(joint, x, k, wanted & (kind == k) & ~expired),
        jnp.arange(MINIMUM + 1, dtype=kind.dtype),
    )
    return Approximation(jnp.where(expired, payoffs(x, kind), value.sum(0)), error.sum(0))
