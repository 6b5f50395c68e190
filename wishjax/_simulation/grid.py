"""How many steps to take between the times asked for."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._models.correlation import WishartCorrelation
from .._models.short_rate import WishartShortRate
from .._models.volatility import WishartSV
from .._transform.means import integrated_mean
from ..linalg._small import trace
from .plan import Model, process_of

_PER_REVERSION = 5
_PER_HORIZON = 12
_PER_VOL_OF_VOL = 8
_LARGEST_VOL_OF_VOL = 100


@jax.jit
def default_steps(model: Model, times: Float[Array, " n"]) -> Float[Array, " n"]:
    """Enough steps in each interval to resolve every time scale of the model."""
    process = process_of(model)
    gaps = jnp.diff(times, prepend=0)
    noise = jnp.linalg.norm(process.Q)
    # The transform that a price or a discount factor takes moves at the rate ‖M‖ + √(2‖A‖‖v‖).
    rate = jnp.linalg.norm(process.M) + noise * jnp.sqrt(2 * _exposure(model))
    steps = gaps * jnp.hypot(_PER_REVERSION * rate, _PER_HORIZON / times)
    if isinstance(model, WishartSV | WishartCorrelation):
        # A return over the interval is felt at frequencies near one over its standard deviation.
        variance = jnp.diff(trace(integrated_mean(process, times)), prepend=0)
        vol_of_vol = jnp.where(variance > 0, noise * gaps / jnp.sqrt(variance), 0)
        steps = jnp.hypot(steps, _PER_VOL_OF_VOL * jnp.minimum(vol_of_vol, _LARGEST_VOL_OF_VOL))
    return jnp.where(gaps > 0, jnp.ceil(steps), 0)


def _exposure(model: Model) -> Array | float:
    """The size of the v in the transforms E exp(−∫Tr[vS]) that the model's prices depend on."""
    if isinstance(model, WishartShortRate):
        return jnp.linalg.norm(model.v)
    if isinstance(model, WishartSV) and model.jumps is not None and model.jumps.Lambda is not None:
        jumps = model.jumps
        return 2 + jnp.linalg.norm(jumps.Lambda) * jnp.minimum(jumps.mean**2 + jumps.std**2, 1)
    return 2.0 if isinstance(model, WishartSV | WishartCorrelation) else 0.0
