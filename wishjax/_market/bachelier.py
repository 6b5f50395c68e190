"""Bachelier's formula for an option out of the money, and its inverse.

With x the distance from the forward to the strike and s = vol·√T, the option is worth
s·φ(d)·(1 − d·R(d)), where d = x/s and R is Mills' ratio. Logarithms keep the far wings.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .black import mills_ratio

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_STEPS = 8


def price_over_vega(x: Float[Array, "*#batch"], s: Float[Array, "*#batch"]) -> Array:
    """The price over s times its derivative in s. It turns a relative error into one of the vol."""
    d = x / s
    return 1 - d * mills_ratio(d)


def log_price(x: Float[Array, "*#batch"], s: Float[Array, "*#batch"]) -> Array:
    """The logarithm of the price, for x ≥ 0."""
    return jnp.log(s * price_over_vega(x, s)) - (x / s) ** 2 / 2 - _LOG_ROOT_TWO_PI


def normal_price(x: Float[Array, "*#batch"], s: Float[Array, "*#batch"]) -> Array:
    return jnp.exp(log_price(x, s))


def total_normal_vol(log_value: Float[Array, "*batch"], x: Float[Array, "*batch"]) -> Array:
    """The s at which `log_price` is `log_value`."""

    def step(s: Array, log_value: Array, x: Array) -> Array:
        # The log of the price is concave in log s, so Newton's method converges.
        return s * jnp.exp((log_value - log_price(x, s)) * price_over_vega(x, s))

    fixed = goal, distance = jax.lax.stop_gradient((log_value, x))
    depth = jnp.log(distance) - goal
    near = (jnp.exp(goal) + distance / 2) * math.sqrt(2 * math.pi)
    start = jnp.where(depth > 2, distance / jnp.sqrt(2 * depth), near)
    s = jax.lax.fori_loop(0, _STEPS, lambda _, s: step(s, *fixed), start)
    # Two more steps from the root carry its first three derivatives.
    return step(step(s, log_value, x), log_value, x)
