"""Sample paths, as users see them."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._models.base import Model
from .._models.exponent import total
from .._numerics.matrices import pair
from .intervals import ComponentPaths, Returns
from .rate_factors import RateFactors


class Paths(eqx.Module):
    r"""Simulated paths. A field that the model does not have is `None`.

    For a `Sum`, `S` and `integral` are tuples with an entry for each of its `parts`. For a
    `Clocked` model they are those of the model inside, at the clock's reading $\tau(t)$.

    Attributes:
        times: The calendar times asked for.
        S: The state at those times, symmetric and positive semidefinite.
        integral: $\int_0^t S_s\,ds$. For a bare process, only with `integral=True`.
        log_return: $\log(X_t/F_t)$, with a last axis for the assets if there are several.
        discount: $\exp(-\int_0^t r_s\,ds)$, for a model of the short rate.
        realised_variance: The quadratic variation of the log return up to t, jumps included,
            divided by t. It is shaped like `log_return`, and is 0 at t = 0.
        factors: The $Y$ of a `WishartHJM`, in a tuple for a `Sum`. `deflator` and `path_bond_price`
            turn them into prices.
        jumps: The sum of the jumps in the log price up to t, shaped like `log_return`.
    """

    times: Float[Array, " times"]
    S: Float[Array, "paths times d d"] | tuple[Any, ...]
    integral: Float[Array, "paths times d d"] | tuple[Any, ...] | None
    log_return: Float[Array, "paths times *assets"] | None
    discount: Float[Array, "paths times"] | None
    realised_variance: Float[Array, "paths times *assets"] | None = None
    factors: Float[Array, "paths times d"] | tuple[Any, ...] | None = None
    jumps: Float[Array, "paths times *assets"] | None = None


def assemble(
    model: Model, times: Array, histories: Sequence[ComponentPaths], sign: int = 1
) -> Paths:
    """A model's paths from those of its components, which have the path axis first.

    `sign=-1` gives the equally likely paths in which the Gaussian part of the returns is negated.
    """
    states, integrals, returns = zip(*histories, strict=True)
    integral = None if integrals[0] is None else model.nested(iter(integrals))
    log_return = variance = discount = factors = jumps = None
    parts: list[Any] = [part for part, _ in model.components()]
    if isinstance(parts[0], RateFactors):
        factors = model.nested(
            part.factors(own.centre + sign * own.gaussian, own.quadratic_variation)
            for part, own in zip(parts, returns, strict=True)
        )
    elif returns[0] is not None:
        summed: Returns = jax.tree.map(lambda *x: total(x), *returns)
        shape = (*summed.centre.shape[:2], *getattr(model, "asset_shape", ()))
        log_return = (summed.centre + sign * summed.gaussian).reshape(shape)
        elapsed = jnp.where(times > 0, times, 1)[:, None]
        variance = (summed.quadratic_variation / elapsed).reshape(shape)
        jumps = summed.jumps.reshape(shape)
    for (part, clock), area in zip(model.components(), integrals, strict=True):
        if (rate := part.short_rate()) is not None:
            factor = jnp.exp(-rate[0] * clock(times) - pair(rate[1], area))
            discount = factor if discount is None else discount * factor
    S = model.nested(iter(states))
    return Paths(times, S, integral, log_return, discount, variance, factors, jumps)
