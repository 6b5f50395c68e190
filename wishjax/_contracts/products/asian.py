"""Calls and puts on an average price."""

# The type checker takes `time_field()` for a default value.
# pyright: reportGeneralTypeIssues=false

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics import checks
from ..._pricing.products.fixings import geometric_average_price
from ..base import (
    Contract,
    Market,
    Option,
    amount,
    call_sign,
    checked_asset,
    checked_past,
    past_field,
)
from ..dates import Time, checked_times, time_field
from ..path import Path


class Asian(Option):
    """A call or a put on the average of the fixings, paid at the last of them.

    A geometric average is valued by the transform, and is the control for an arithmetic one.

    Args:
        strike: The strike.
        fixings: The times of all the fixings, past ones included.
        call: `True` for a call, `False` for a put.
        average: `"arithmetic"` or `"geometric"`.
        past: The prices fixed before the snapshot, and today's if it is known.
        asset: Which asset of a model of several, counting from 0.
    """

    strike: Float[Array, ""]
    fixings: tuple[Time, ...] = time_field()
    sign: Float[Array, ""]
    average: str = eqx.field(static=True)
    past: Float[Array, " past"] | None = past_field()
    asset: int | None = eqx.field(static=True)

    def __init__(
        self,
        strike: Any,
        fixings: Any,
        call: Any = True,
        average: str = "arithmetic",
        *,
        past: Any = None,
        asset: int | None = None,
    ) -> None:
        if average not in ("arithmetic", "geometric"):
            raise ValueError(f'average must be "arithmetic" or "geometric", got {average!r:.40}')
        self.strike = amount("strike", strike)
        self.fixings = checked_times("fixings", fixings)
        self.sign = call_sign(call)
        self.average = average
        self.past = checked_past(past)
        self.asset = checked_asset(asset)

    def dates(self) -> Sequence[Time]:
        return self.fixings

    def payoff(self, path: Path) -> Float[Array, ""]:
        geometric = self.average == "geometric"
        mean = jnp.exp(jnp.log(path.prices).mean()) if geometric else path.prices.mean()
        return path.discount[-1] * self.intrinsic(mean)

    def exact(self, market: Market) -> Float[Array, " spots"] | None:
        if self.average != "geometric":
            return None
        xp = checks.namespace(market.forwards)
        level = xp.exp(xp.log(market.forwards).mean(1))
        terms = np.asarray(market.ahead), level, market.discount[-1], self.call
        return geometric_average_price(market.model, self.strike, *terms, asset=market.asset)

    def neighbour(self) -> Contract:
        return self.replaced(average="geometric")
