"""Transforms for contracts on a list of fixings. The callers have checked the arguments."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._models.base import AssetModel
from ..._models.clock import reading
from ..._numerics import checks
from ..._numerics.rows import bucket
from ..._transform.kernels.doubling import Doubling
from ..inversion.european import option
from ..laws.periods import WeightedReturns, joint_exponent
from ..laws.returns import Return
from ..results import option_size, reported
from .arguments import asset_direction

_FREQUENCY = 0.05  # The moments come from the characteristic function here, and at twice this.


def geometric_average_price(
    model: AssetModel,
    strike: Any,
    times: Float[np.ndarray, " fixings"],
    level: Any,
    discount: Any,
    call: Any,
    *,
    asset: int | None,
) -> Array:
    """Options on `level` times the geometric mean of X/F at `times`, which may start with zeros."""
    law, count = Return.of(model, asset_direction(model, asset)), len(times)
    weights, readings = (count - np.arange(count, dtype=times.dtype)) / count, _readings(law, times)
    weights = np.pad(weights, (0, len(readings[0]) - count))
    lengths = tuple(checks.namespace(x).diff(x, prepend=0).astype(times.dtype) for x in readings)
    orders: Any = weights + 0j
    log_mean = _cumulant(law.parts, law.orders(orders), lengths)
    xp = checks.namespace(log_mean)
    log_mean = xp.asarray(log_mean).real
    own = WeightedReturns(
        law.parts, law.direction, weights=weights, lengths=lengths, log_mean=log_mean
    )
    forward = level * xp.exp(log_mean)
    result = option(own, np.sign(times[-1:]), strike, forward, discount, call, wings=False)
    return reported("Asian prices", result, option_size(forward, strike, discount, call), False)


def return_moments(
    model: AssetModel, times: Float[np.ndarray, " fixings"], *, asset: int | None
) -> tuple[Float[Array, " fixings-1"], Float[Array, " fixings-1"]]:
    """The mean and the mean square of the change in log(X/F) from each time to the next."""
    law = Return.of(model, asset_direction(model, asset))
    readings = _readings(law, times)
    xp = checks.namespace(law, readings)
    lengths = tuple(xp.stack([x[:-1], xp.diff(x)])[..., None] for x in readings)
    u = np.array([_FREQUENCY, 2 * _FREQUENCY], times.dtype)
    orders: Any = np.stack([0j * u, 1j * u])[:, None]
    found = _cumulant(law.parts, law.orders(orders), lengths)
    found = checks.namespace(found).asarray(found)[: len(times) - 1]
    # Richardson's extrapolation to u = 0 leaves errors of the order of u⁴ times a higher cumulant.
    estimates = found.imag / u, -2 * found.real / u**2
    mean, variance = ((4 * x[:, 0] - x[:, 1]) / 3 for x in estimates)
    return mean, variance + mean**2


def _readings(law: Return, times: np.ndarray) -> list[Any]:
    """The times on each part's clock, with the last repeated up to one of a few lengths."""
    padded = np.pad(times, (0, bucket(len(times), 2, 16) - len(times)), mode="edge")
    return [reading(clock, padded) for clock in law.clocks]


@jax.jit
def _cumulant(parts: Any, orders: Array, lengths: Any) -> Array:
    """The closed forms are degenerate at the orders 0 and 1, so this takes the general method."""
    return joint_exponent(parts, jnp.asarray(orders), lengths, Doubling())
