"""Control variates: payoffs whose means are known."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._models.base import AssetModel, Model, has_assets
from .._numerics import checks
from .._pricing.products.vanilla import price
from .._transform.means import integrated_mean
from .paths import Paths
from .rate_factors import RateFactors

_DATES = 4
_STRIKES = np.array([-1.0, 0.0, 0.75, 2.0])  # Log strikes, in standard deviations of the return


class Control(NamedTuple):
    payoff: Callable[[Paths], Any]
    mean: Float[Array, "..."]


def checked_control(control: Any, model: Model, times: Array) -> Control | None:
    """The control that a user's argument asks for."""
    if control is False:
        return None
    if control is True:
        if not has_assets(model) or isinstance(model.components()[0].model, RateFactors):
            raise ValueError(
                "control=True uses options on the model's assets, and this model has none. Pass "
                "control=(payoff, mean) instead"
            )
        return _puts(model, times)
    if not (isinstance(control, tuple | list) and len(control) == 2 and callable(control[0])):
        raise ValueError(f"control must be True, False or a pair (payoff, mean), got {control!r}")
    return Control(
        control[0], jnp.asarray(checks.array("the control's mean", control[1], model.dtype))
    )


def _puts(model: AssetModel, times: Array) -> Control:
    """Puts on each asset at a few of the times. Unlike calls, they have a finite variance."""
    dates = np.unique(np.ceil(np.arange(1, _DATES + 1) * len(times) / _DATES).astype(int) - 1)
    assets, maturity = range(model.asset_count), times[dates]
    variance = jnp.zeros((len(dates), len(assets)), times.dtype)
    for part, clock in model.components():
        area = integrated_mean(part.process, clock(maturity))
        variance += part.loadings().variances(area)
    deviation = jnp.sqrt(jnp.maximum(variance, 0))
    strikes = jnp.exp(deviation[..., None] * _STRIKES.astype(times.dtype))
    means = [price(model, strikes[:, i], maturity[:, None], call=False, asset=i) for i in assets]

    def payoff(paths: Paths) -> Array:
        assert paths.log_return is not None
        returns = paths.log_return[:, dates].reshape(-1, len(dates), len(assets), 1)
        return jnp.maximum(strikes - jnp.exp(returns), 0)

    return Control(payoff, jnp.stack(means, 1))
