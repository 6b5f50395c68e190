"""Calls and puts that a barrier knocks in or out."""

# The type checker takes `time_field()` for a default value.
# pyright: reportGeneralTypeIssues=false

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics import checks
from ..base import Market, Option, amount, call_sign, checked_asset, checked_past, number, prices
from ..dates import Time, checked_time, checked_times, time_field
from ..path import Path
from ..steps import Interval
from .european import european_value

KINDS = "down-and-out", "down-and-in", "up-and-out", "up-and-in"


class Barrier(Option):
    """A European call or put that dies, or comes to life, when the price reaches a level.

    Args:
        strike: The strike.
        expiry: Years from the snapshot, or a date.
        call: `True` for a call, `False` for a put.
        level: The barrier.
        kind: `"down-and-out"`, `"down-and-in"`, `"up-and-out"` or `"up-and-in"`.
        monitoring: The times at which the price is watched. `None` watches it continuously.
        rebate: What is paid instead of the option: when it is knocked out, or at the expiry if
            it was never knocked in.
        past: Prices seen on the days watched before the snapshot's. The one nearest to the barrier
            is enough. If one reached it, the option is in, or out with its rebate paid.
        asset: Which asset of a model of several, counting from 0.
    """

    strike: Float[Array, ""]
    expiry: Time = time_field()
    sign: Float[Array, ""]
    level: Float[Array, ""]
    side: Float[np.ndarray, ""]  # 1 if the price starts above the barrier, and −1 if below
    knocks_in: Float[np.ndarray, ""]  # 1 or 0. As numbers, they let all kinds share compiled code.
    monitoring: tuple[Time, ...] | None = time_field()
    rebate: Float[Array, ""]
    nearest: Float[Array, ""] | None  # The past price that came nearest, or went furthest beyond
    asset: int | None = eqx.field(static=True)
    watched_always: bool = eqx.field(static=True)

    def __init__(
        self,
        strike: Any,
        expiry: Any,
        call: Any = True,
        level: Any = None,
        kind: str = "down-and-out",
        monitoring: Any = None,
        *,
        rebate: Any = 0.0,
        past: Any = None,
        asset: int | None = None,
    ) -> None:
        if level is None:
            raise ValueError("a Barrier needs its level")
        if kind not in KINDS:
            raise ValueError(f"kind must be one of {', '.join(KINDS)}, got {kind!r:.40}")
        side, past = 1.0 if kind.startswith("down") else -1.0, checked_past(past)
        self.strike = amount("strike", strike)
        self.expiry = checked_time("expiry", expiry)
        self.sign = call_sign(call)
        self.level = prices("level", number("level", level))
        self.side = np.asarray(side)
        self.knocks_in = np.asarray(float(kind.endswith("in")))
        self.monitoring = None if monitoring is None else checked_times("monitoring", monitoring)
        self.rebate = amount("rebate", rebate)
        self.nearest = None if past is None or not past.size else side * (side * past).min()
        self.asset = checked_asset(asset)
        self.watched_always = monitoring is None

    @property
    def kind(self) -> str:
        return KINDS[2 * int(self.side < 0) + int(self.knocks_in)]

    def dates(self) -> Sequence[Time]:
        return (*(self.monitoring or ()), self.expiry)

    @property
    def continuous(self) -> bool:
        return self.watched_always

    def with_past(self, times: np.ndarray) -> tuple[np.ndarray, Any]:
        if times[0] < 0 and self.nearest is None:
            raise ValueError(
                f"{(times < 0).sum()} of its monitoring times lie before the snapshot, so it needs "
                "past: the fixings on those days, or just the one nearest to the barrier"
            )
        watched = np.unique(times[:-1])
        return np.append(watched[watched >= 0], times[-1]), None

    def payoff(self, path: Path) -> Float[Array, ""]:
        return self.hedged(path)[0]

    def hedged(self, path: Path) -> tuple[Float[Array, ""], Float[Array, " hedges"]]:
        before = jnp.asarray(1.0 - self._crossed_before(), path.prices.dtype)
        if self.continuous:
            alive, on_dates = before * (self.side * (path.spot - self.level) > 0), None
        else:
            above, clear = path.above(self.level), self.side * (path.prices - self.level) > 0
            passed = jnp.where(path.widths > 0, jnp.where(self.side > 0, above, 1 - above), clear)
            alive, on_dates = before, passed.at[-1].set(1)  # The expiry is listed after them.

        def step(state: tuple, interval: Interval, passed: Array | None) -> tuple[tuple, None]:
            """`hit` is the value of one unit paid when the barrier is reached."""
            (alive, hit, gains), when = state, interval.end.discount
            if passed is None:
                passed = interval.survival(self.level, self.side)
                when = (interval.start.discount + when) / 2
            p, q = interval.chance_above(self.strike), interval.chance_above(self.level)
            shapes = 1, p, p * p, q, q * q, q * q * q
            gains = interval.gains(gains, *(alive * shape for shape in shapes), 1, p, p * p)
            return (alive * passed, hit + when * alive * (1 - passed), gains), None

        start = alive, before - alive, (0 * alive,) * 9
        (never, hit, gains), _ = path.steps.scan(step, start, on_dates)
        option = self.at_expiry(path)
        knock_in = (1 - never) * option + never * path.discount[-1] * self.rebate
        value = jnp.where(self.knocks_in > 0, knock_in, never * option + self.rebate * hit)
        return value, jnp.stack(gains)

    def exact(self, market: Market) -> Float[Array, " spots"] | None:
        if checks.is_traced(self.level, self.side, self.knocks_in, self.nearest, market.spot):
            return None
        watched_today = self.continuous or (len(market.times) > 1 and market.times[0] == 0)
        before = self._crossed_before()
        if not (before or (watched_today and self.side * (market.spot - self.level) <= 0)):
            return None
        if self.knocks_in:
            return european_value(self, market)
        ones: Any = np.ones(len(market.forwards), market.forwards.dtype)
        return ones * self.rebate * (not before)

    def strikes(self) -> Sequence[Any]:
        return self.strike, self.level, (self.strike + self.level) / 2

    def levels(self) -> Sequence[Any]:
        return (self.level,)

    def _crossed_before(self) -> Any:
        return self.nearest is not None and self.side * (self.nearest - self.level) <= 0
