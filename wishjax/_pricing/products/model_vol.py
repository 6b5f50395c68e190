"""A model's Black volatility."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..._market import black
from ..._models.base import AssetModel
from ..inversion.wings import Wing, wing
from ..results import Approximation, relative_size, reported
from .arguments import checked_log_strike
from .vanilla import asset_return


def model_vol(
    model: AssetModel,
    strike: Any,
    maturity: Any,
    forward: Any = 1.0,
    *,
    asset: int | None = None,
    return_error: bool = False,
) -> Any:
    """The Black volatility of the model's European options. All arrays broadcast.

    Unlike `implied_vol(price(...))`, it keeps its accuracy and its derivatives far in the wings,
    traced or not, even where the price underflows. The relative error is below 1e-6. Otherwise a
    plain call warns and a traced one gives NaN. It is NaN where no price is seen above its error.

    Args:
        model: The model.
        strike: Positive strikes.
        maturity: Positive times to expiry in years.
        forward: Forward prices for those maturities.
        asset: Which asset of a model of several, counting from 0.
        return_error: Return `(vol, error)`, with an estimate of the absolute error.
    """
    law = asset_return(model, asset, None)
    _, maturity, k = checked_log_strike(law.dtype, strike, maturity, forward)
    result = _inverted(wing(law, maturity[..., None], k), k, maturity)
    return reported("vols", result, relative_size(result.value), return_error)


@jax.jit
def _inverted(option: Wing, k: Array, maturity: Array) -> Approximation:
    known = option.value > 3 * option.error
    value = jnp.where(known, option.value, 1)
    # The price may be too small for a float, so Black's inverse gets it in units of exp(log_unit).
    log_share = jax.lax.stop_gradient(jnp.log(value) + option.log_unit - jnp.minimum(k, 0))
    log_unit = jnp.where(known, jnp.minimum(log_share + 10, 0), 0)
    factor = jnp.where(known, jnp.exp(option.log_unit - log_unit), jnp.exp(jnp.minimum(k, 0)) / 4)
    s = black.total_vol(value * factor, k, log_unit)
    error = jax.lax.stop_gradient(option.error * factor / black.otm_vega(k, s, log_unit))
    root = jnp.sqrt(maturity)
    return Approximation(
        jnp.where(known, s / root, jnp.nan), jnp.where(known, error / root, jnp.inf)
    )
