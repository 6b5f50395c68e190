"""Variance swaps on discrete fixings."""

# The type checker takes `time_field()` for a default value.
# pyright: reportGeneralTypeIssues=false

from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._numerics import checks
from ..._pricing.products.fixings import return_moments
from ..base import (
    Contract,
    Market,
    OnOneAsset,
    amount,
    checked_asset,
    checked_past,
    number,
    past_field,
    prices,
)
from ..dates import Time, checked_times, time_field
from ..path import Path


class VarianceSwap(OnOneAsset):
    """Realised variance less the strike, paid at the last fixing on a variance notional of one.

    Realised variance is the sum of the squared log returns, divided by the years from the first
    fixing to the last. Without a cap the transform gives the value, which is otherwise the control.

    Args:
        strike: An annual variance: 0.04 for a volatility of 20%.
        fixings: The times of all the fixings, past ones included.
        cap: The most realised variance that counts.
        annualisation: The returns in a year, such as 252. The divisor is then the number of
            returns over this.
        past: The prices fixed before the snapshot, and today's if it is known.
        asset: Which asset of a model of several, counting from 0.
    """

    strike: Float[Array, ""]
    fixings: tuple[Time, ...] = time_field()
    cap: Float[Array, ""] | None
    annualisation: Float[Array, ""] | None
    past: Float[Array, " past"] | None = past_field()
    asset: int | None = eqx.field(static=True)

    per_notional: ClassVar = True

    def __init__(
        self,
        strike: Any,
        fixings: Any,
        *,
        cap: Any = None,
        annualisation: Any = None,
        past: Any = None,
        asset: int | None = None,
    ) -> None:
        strike = amount("strike", strike)
        self.strike = checks.require("strike", strike, strike < 9, "a variance (0.04 for 20%)")
        self.fixings = checked_times("fixings", fixings, least=2)
        if len(set(self.fixings)) == 1:
            raise ValueError("fixings must not all be at one time")
        self.cap = None if cap is None else amount("cap", cap)
        if annualisation is not None:
            annualisation = prices("annualisation", number("annualisation", annualisation))
        self.annualisation = annualisation
        self.past = checked_past(past)
        self.asset = checked_asset(asset)

    def dates(self) -> Sequence[Time]:
        return self.fixings

    def payoff(self, path: Path) -> Float[Array, ""]:
        realised = (jnp.diff(jnp.log(path.prices)) ** 2).sum() / self._years(path.times)
        return path.discount[-1] * (jnp.clip(realised, None, self.cap) - self.strike)

    def exact(self, market: Market) -> Float[Array, " spots"] | None:
        if self.cap is not None:
            return None
        mean, square = return_moments(market.model, market.ahead, asset=market.asset)
        drift = checks.namespace(market.forwards).log(
            market.forwards[:, 1:] / market.forwards[:, :-1]
        )
        realised = (drift * (drift + 2 * mean) + square).sum(1) / self._years(market.times)
        return market.discount[-1] * (realised - self.strike)

    def neighbour(self) -> Contract:
        return self.replaced(cap=None)

    def _years(self, times: Any) -> Any:
        if self.annualisation is None:
            return times[-1] - times[0]
        return (len(times) - 1) / self.annualisation
