"""The range of finite moments of the price."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._numerics import checks
from .._numerics.matrices import norm, poison
from .._numerics.parameters import symmetrised
from .._transform.explosion import threshold
from .._transform.problem import Problem
from .base import AffineAssets, AssetModel, check_assets
from .jumps import Jumps


def moment_range(
    model: AssetModel, maturity: Any
) -> tuple[Float[Array, "*batch"], Float[Array, "*batch"]]:
    r"""The open interval of orders $p$ for which $E[X_T^p]$ is finite.

    By Lee's moment formula its ends fix the slopes of the two wings of the smile. The search is
    finite: an order beyond about $10^6/(\|Q\|T)$ is reported as infinite.

    Args:
        model: A model of one asset.
        maturity: Non-negative maturities $T$, of any shape.

    Returns:
        The lower end, at most 0, and the upper end, at least 1. Either may be infinite.
    """
    check_assets(model, several=False)
    maturity = checks.non_negative("maturity", maturity, model.dtype)
    return _moment_range(symmetrised(model), maturity)


@jax.jit
def _moment_range(model: AssetModel, maturity: Array) -> tuple[Array, Array]:
    """A moment of a product of independent factors is finite where each factor's is."""
    ends = [_of_component(part, clock(maturity)) for part, clock in model.components()]
    lower, upper = (jnp.stack(side) for side in zip(*ends, strict=True))
    return lower.max(0), upper.min(0)


def _without_constant_rate(jumps: Any) -> Any:
    """Jumps whose `Lambda` is zero never explode, so zero them before their cumulant overflows."""
    if not isinstance(jumps, Jumps) or jumps.Lambda is None:
        return jumps
    varies = jumps.Lambda.any()
    return jax.tree.map(lambda x: jnp.where(varies, x, 0), jumps)


def _of_component(model: AffineAssets, maturity: Array) -> tuple[Array, Array]:
    eps = float(jnp.finfo(maturity.dtype).eps)
    valid = jnp.isfinite(maturity + sum(x.sum() for x in jax.tree.leaves(model)))
    model = jax.tree.map(_without_constant_rate, model, is_leaf=lambda x: isinstance(x, Jumps))
    t = jnp.stack([maturity, maturity], -1)
    # Unless the correlation is perfect, moments explode at orders of about 1/(‖Q‖t).
    reach = jax.lax.stop_gradient(norm(model.process.Q) * t)
    never = (reach == 0) | ~valid[..., None]
    high = eps**-0.4 / jnp.where(never, 1, reach)
    ends = _orders(threshold(_pose, (model, t), jnp.full_like(high, eps**2), high, never))
    return poison(ends[..., 0], valid), poison(ends[..., 1], valid)


def _orders(excess: Float[Array, "*batch 2"]) -> Float[Array, "*batch 2"]:
    """The orders that lie this far below zero and above one."""
    return jnp.stack([-excess[..., 0], 1 + excess[..., 1]], -1)


def _pose(given: tuple[AffineAssets, Array], excess: Array) -> tuple[Problem, Array]:
    model, t = given
    return model.tilt(_orders(excess))[0], t
