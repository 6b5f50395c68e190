"""The joint law of the returns over successive periods, and a weighted sum of them."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from ..._models.base import AffineAssets
from ..._models.exponent import total
from ..._numerics.matrices import each, pair
from ..._transform import engine
from ..._transform.kernels.doubling import Doubling
from ..._transform.method import Method
from ..._transform.problem import Problem
from .returns import Return


def joint_exponent(
    parts: Sequence[AffineAssets],
    orders: Inexact[Array, "periods ..."],
    lengths: Sequence[Float[Array, "periods *#batch"]],
    method: Method | None = None,
    leeway: Array | float = 1.0,
) -> Inexact[Array, "*batch"]:
    """log E exp(Σⱼ ordersⱼ·ΔYⱼ), for the returns ΔYⱼ over periods that follow on from today.

    `lengths` has each part's own lengths of the periods. The axes of `asset_shape` come last in
    `orders`. Real orders outside the strip of finite moments give +inf.
    """
    real = not jnp.iscomplexobj(orders)

    def share(part: AffineAssets, lengths: Array) -> Array:
        def period(later: tuple[Array, Array], now: tuple[Array, Array]) -> tuple[tuple, None]:
            """Take the expectation of exp(constant − Tr[wS]) back over one period."""
            (w, constant), (z, t) = later, now
            tilted, drift = part.tilt(z)
            problem = Problem(part.process, tilted.M, tilted.v, w)
            risky, solver = (problem, Doubling()) if real else (None, method)
            psi, phi = engine.solve(problem, t, real=risky, method=solver, leeway=leeway)
            if real:  # Past an explosion ψ is NaN. Zero it, so that φ's infinity is the result.
                psi = jnp.where(each(jnp.isneginf(phi)), 0, psi)
            return (psi, constant + drift * t - phi), None

        batch = orders.shape[1 : orders.ndim - len(part.asset_shape)]
        shape, S0 = jnp.broadcast_shapes(batch, lengths.shape[1:]), part.process.S0
        end = jnp.zeros(shape + S0.shape, orders.dtype), jnp.zeros(shape, orders.dtype)
        (psi, constant), _ = jax.lax.scan(period, end, (orders, lengths), reverse=True)
        return constant - pair(psi, S0)

    return total(share(*x) for x in zip(parts, lengths, strict=True))


class WeightedReturns(Return):
    """exp(Σⱼ weightsⱼ ΔYⱼ) over its mean, whose logarithm is `log_mean`.

    The weights lie between 0 and 1. `lengths` is as for `joint_exponent`, so the law has no clocks.
    Its one term only says whether any time passes.
    """

    weights: Any = dataclasses.field(kw_only=True)
    lengths: Any = dataclasses.field(kw_only=True)
    log_mean: Any = dataclasses.field(kw_only=True)

    def suits_forward_mode(self, terms: Any) -> bool:
        return False  # Each period's length would be one more direction.

    def exponent(
        self,
        z: Inexact[Array, "*#batch"],
        terms: Float[Array, "*#batch n"],
        leeway: Array | float = 1.0,
    ) -> Inexact[Array, "*batch"]:
        orders = self.orders(jnp.expand_dims(self.weights, range(1, z.ndim + 1)) * z)
        found = joint_exponent(self.parts, orders, self.lengths, self.method, leeway)
        shape = jnp.broadcast_shapes(z.shape, terms.shape[:-1])
        return jnp.broadcast_to(found - z * self.log_mean, shape)
