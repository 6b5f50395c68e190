"""European calls and puts."""

# The type checker takes `time_field()` for a default value.
# pyright: reportGeneralTypeIssues=false

from collections.abc import Sequence
from typing import Any

import equinox as eqx
from jaxtyping import Array, Float

from ..._pricing.products.vanilla import price
from ..base import Market, Option, amount, call_sign, checked_asset
from ..dates import Time, checked_time, time_field
from ..path import Path


class European(Option):
    """A call or a put that is exercised at its expiry. It is valued by the transform.

    Args:
        strike: The strike.
        expiry: Years from the snapshot, or a date.
        call: `True` for a call, `False` for a put.
        asset: Which asset of a model of several, counting from 0.
    """

    strike: Float[Array, ""]
    expiry: Time = time_field()
    sign: Float[Array, ""]
    asset: int | None = eqx.field(static=True)

    def __init__(
        self, strike: Any, expiry: Any, call: Any = True, *, asset: int | None = None
    ) -> None:
        self.strike = amount("strike", strike)
        self.expiry = checked_time("expiry", expiry)
        self.sign = call_sign(call)
        self.asset = checked_asset(asset)

    def dates(self) -> Sequence[Time]:
        return (self.expiry,)

    def payoff(self, path: Path) -> Float[Array, ""]:
        return self.at_expiry(path)

    def exact(self, market: Market) -> Float[Array, " spots"]:
        return european_value(self, market)


def european_value(option: Option, market: Market) -> Float[Array, " spots"]:
    """The value of the option if it can only be exercised on its last date."""
    terms = market.ahead[-1], market.forwards[:, -1], market.discount[-1], option.call
    return price(market.model, option.strike, *terms, asset=market.asset)
