"""Cliquets: sums of capped and floored returns."""

# The type checker takes `time_field()` for a default value.
# pyright: reportGeneralTypeIssues=false

from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._numerics import checks
from ..._pricing.products.forward_start import forward_start_price
from ..base import Contract, Market, OnOneAsset, checked_asset, checked_past, number, past_field
from ..dates import Time, checked_times, time_field
from ..path import Path


class Cliquet(OnOneAsset):
    """The sum of the returns between fixings, paid at the last of them on a notional of one.

    Each return is held between `floor` and `cap`, and their sum between `global_floor` and
    `global_cap`. All four are decimals, or `None` for no limit. Without global limits the
    transform gives the value, which is otherwise the control.

    Args:
        fixings: The start of the first period and the end of each, past ones included.
        floor: The least return of a period.
        cap: The greatest.
        global_floor: The least payment.
        global_cap: The greatest.
        past: The prices fixed before the snapshot, and today's if it is known.
        asset: Which asset of a model of several, counting from 0.
    """

    fixings: tuple[Time, ...] = time_field()
    floor: Float[Array, ""] | None
    cap: Float[Array, ""] | None
    global_floor: Float[Array, ""] | None
    global_cap: Float[Array, ""] | None
    past: Float[Array, " past"] | None = past_field()
    asset: int | None = eqx.field(static=True)

    per_notional: ClassVar = True

    def __init__(
        self,
        fixings: Any,
        floor: Any = None,
        cap: Any = None,
        *,
        global_floor: Any = None,
        global_cap: Any = None,
        past: Any = None,
        asset: int | None = None,
    ) -> None:
        self.fixings = checked_times("fixings", fixings, least=2)
        self.floor, self.cap = _limits("", floor, cap)
        self.global_floor, self.global_cap = _limits("global_", global_floor, global_cap)
        self.past = checked_past(past)
        self.asset = checked_asset(asset)

    def dates(self) -> Sequence[Time]:
        return self.fixings

    def payoff(self, path: Path) -> Float[Array, ""]:
        returns = jnp.clip(path.prices[1:] / path.prices[:-1] - 1, self.floor, self.cap)
        return path.discount[-1] * jnp.clip(returns.sum(), self.global_floor, self.global_cap)

    def exact(self, market: Market) -> Float[Array, " spots"] | None:
        if self.global_floor is not None or self.global_cap is not None:
            return None
        times, ratios = market.ahead, market.forwards[:, 1:] / market.forwards[:, :-1]

        def calls(limit: Any) -> Any:
            strike = checks.namespace(limit).maximum(1 + limit, 0)
            terms = strike, times[:-1], times[1:], ratios
            return forward_start_price(market.model, *terms, asset=market.asset)

        returns = ratios - 1
        if self.floor is not None:
            returns = checks.namespace(self.floor).maximum(self.floor, -1) + calls(self.floor)
        if self.cap is not None:
            returns = returns - calls(self.cap)
        return market.discount[-1] * returns.sum(1)

    def neighbour(self) -> Contract:
        return self.replaced(global_floor=None, global_cap=None)

    def levels(self) -> Sequence[Any]:
        if self.past is None or not self.past.size:
            return ()
        limits = (x for x in (self.floor, self.cap) if x is not None)
        return [self.past.ravel()[-1] * (1 + limit) for limit in limits]


def _limits(prefix: str, floor: Any, cap: Any) -> tuple[Any, Any]:
    floor = None if floor is None else number(f"{prefix}floor", floor)
    cap = None if cap is None else number(f"{prefix}cap", cap)
    if cap is not None and floor is not None:
        cap = checks.require(f"{prefix}cap", cap, cap >= floor, f"at least {prefix}floor")
    if cap is not None and not prefix:
        cap = checks.require("cap", cap, cap > -1, "a return above -1")
    return floor, cap
