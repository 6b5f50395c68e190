"""The deflator and the prices of bonds on simulated paths."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._market.discounting import discount_factors
from .._models.base import Model
from .._models.exponent import total
from .._models.forward_rates import moves_forward_rates
from .._models.rates import rate_components
from .._numerics import checks
from .._transform import engine
from .paths import Paths


def deflator(model: Model, paths: Paths, *, curve: Any = None) -> Float[Array, "paths times"]:
    r"""$\exp(-\int_0^t r\,ds)$ on each path. Its mean is the curve's discount factor.

    A payment at one of the paths' times is worth the mean of its product with the deflator.

    Args:
        model: The model of rates that was simulated. A `WishartShortRate` is shifted to the curve.
        paths: Its paths, from `simulate` or inside a payoff of `monte_carlo`.
        curve: Today's `YieldCurve`, or one continuously compounded rate. It must be given.
    """
    return _deflated_bonds(model, paths, 0.0, curve)


def path_bond_price(
    model: Model, paths: Paths, tenor: Any, *, curve: Any = None
) -> Float[Array, "paths times *tenors"]:
    """The price on each path, at each of its times, of the bond that pays 1 `tenor` years later.

    `tenor` may have any shape, and its axes come last. The other arguments are as for `deflator`.
    """
    deflated = _deflated_bonds(model, paths, tenor, curve)
    return deflated / jnp.expand_dims(deflator(model, paths, curve=curve), range(2, deflated.ndim))


def _deflated_bonds(model: Model, paths: Paths, tenor: Any, curve: Any) -> Array:
    sizes = [part.process.d for part, _ in rate_components(model)]
    checks.instance("paths", paths, Paths)
    own = paths.factors if moves_forward_rates(model) else paths.discount
    if own is None or sizes != [S.shape[-1] for S in jax.tree.leaves(paths.S)]:
        raise ValueError(f"paths must be those of this model, a {model.title()}")
    tenor = checks.non_negative("tenor", tenor, model.dtype)
    dates = checks.namespace(paths.times).asarray(paths.times)[:, None] + tenor.ravel()
    found = bonds_over_account(
        engine.normalised(model), paths, dates, discount_factors(curve, dates)
    )
    return found.reshape(*found.shape[:2], *tenor.shape)


@jax.jit
def bonds_over_account(
    model: Model, paths: Paths, dates: Float[Array, "times bonds"], today: Array
) -> Float[Array, "paths times bonds"]:
    """The deflated prices of the bonds of these `dates`, whose discount factors are `today`."""
    components, times = rate_components(model), paths.times[:, None]
    states, integrals = jax.tree.leaves(paths.S), jax.tree.leaves(paths.integral)
    factors = jax.tree.leaves(paths.factors) or [None] * len(components)

    def log_change(number: int) -> Array:
        part, clock = components[number]
        coefficients = part.coefficients(part.exposure(times, dates))
        state = part.state(states[number], integrals[number], factors[number])
        linear = jnp.einsum("ptn,tbn->ptb", state, coefficients, precision="highest")
        return linear - part.log_mean(coefficients, clock(times))

    return today * jnp.exp(total(map(log_change, range(len(components)))))
