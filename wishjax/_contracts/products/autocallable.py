"""Autocallable notes, on one asset or the worst of several."""

# The type checker takes `time_field()` for a default value.
# pyright: reportGeneralTypeIssues=false

from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._numerics import checks
from ..base import Contract, amount, checked_asset, checked_past, past_field, prices
from ..dates import Time, checked_times, time_field
from ..path import Path

WATCHES = "expiry", "observations", "continuous"


class Autocallable(Contract):
    """A note of notional one that pays coupons, and is repaid early if the price is high enough.

    On each observation it pays `coupon` if the price is at least `coupon_level`, and is repaid if
    the price is at least `level`. If it lasts, it repays 1 after the last observation, or
    min(price/strike, 1) if it was knocked in.

    Levels are prices. For the worst of several assets give `strike` and each level one price for
    each asset: every asset must then reach its level, and any one can knock the note in.

    Args:
        strike: The price, usually that at the start, from which a loss is counted.
        observations: The times of all the observations, past ones included.
        coupon: The coupon of one period, as a decimal.
        level: The price that calls the note: by default the strike. A first axis may give one for
            each observation.
        coupon_level: The price that earns a coupon, likewise. By default `level`.
        memory: Whether a coupon also pays those that were missed before it.
        knock_in: The price below which the capital is at risk. `None` protects it.
        monitoring: When `knock_in` is watched: `"expiry"`, `"observations"` or `"continuous"`.
        knocked_in: Whether it has been knocked in already, other than by a fixing in `past`.
        past: The prices on the observations before the snapshot, and today's if it is known.
        asset: For a note on one asset of a model of several, which one, counting from 0.
    """

    strike: Float[Array, "*assets"]
    observations: tuple[Time, ...] = time_field()
    coupon: Float[Array, ""]
    level: Float[Array, "dates *assets"]
    coupon_level: Float[Array, "dates *assets"]
    memory: bool = eqx.field(static=True)
    knock_in: Float[Array, "*assets"] | None
    monitoring: str = eqx.field(static=True)
    knocked_in: bool = eqx.field(static=True)
    past: Float[Array, "past *assets"] | None = past_field()
    asset: int | None = eqx.field(static=True)

    smoothed: ClassVar = True
    per_notional: ClassVar = True

    def __init__(
        self,
        strike: Any,
        observations: Any,
        coupon: Any,
        *,
        level: Any = None,
        coupon_level: Any = None,
        memory: bool = False,
        knock_in: Any = None,
        monitoring: str = "expiry",
        knocked_in: bool = False,
        past: Any = None,
        asset: int | None = None,
    ) -> None:
        if monitoring not in WATCHES:
            raise ValueError(f"monitoring must be {' or '.join(WATCHES)}, got {monitoring!r:.40}")
        self.strike = strike = prices("strike", strike)
        if strike.ndim > 1:
            raise ValueError(f"strike must be one price, or one for each asset, got {strike.shape}")
        self.observations = checked_times("observations", observations)
        coupon, dates = amount("coupon", coupon), len(self.observations)
        self.coupon = checks.require("coupon", coupon, coupon < 1, "a decimal (0.02 for 2%)")
        level = strike if level is None else level
        self.level = _level("level", level, strike, dates)
        coupon_level = level if coupon_level is None else coupon_level
        self.coupon_level = _level("coupon_level", coupon_level, strike, dates)
        self.memory = bool(memory)
        self.knock_in = None if knock_in is None else _level("knock_in", knock_in, strike, 1)[0]
        self.monitoring = monitoring
        self.knocked_in = bool(knocked_in)
        self.past = checked_past(past)
        self.asset = checked_asset(asset)

    def dates(self) -> Sequence[Time]:
        return self.observations

    @property
    def continuous(self) -> bool:
        return self.monitoring == "continuous" and self.knock_in is not None and not self.knocked_in

    @property
    def price_shape(self) -> tuple[int, ...]:
        return self.strike.shape

    def payoff(self, path: Path) -> Float[Array, ""]:
        def all_above(*levels: Array) -> Array:
            # Two conditions on one price are one step, at the higher level.
            steps = path.above(jnp.maximum(levels[0], levels[-1]))
            return steps.reshape(len(steps), -1).prod(1)

        called, earned = all_above(self.level), all_above(self.coupon_level)
        missed = 1 - called - earned + all_above(self.level, self.coupon_level)
        protected = 1 - called
        if self.knock_in is not None:
            dates = jnp.arange(len(called))
            watched = dates == dates[-1]
            if self.monitoring != "expiry":  # A continuous watch covers all but the past dates.
                watched = path.times < 0 if self.continuous else dates >= 0
            safe = all_above(self.knock_in) - all_above(self.knock_in, self.level)
            protected = jnp.where(watched, safe, protected)

        def observe(state: tuple, now: tuple) -> tuple[tuple, Array]:
            """Each state is weighted by the chance that the note is still alive."""
            (alive, owed, intact), (called, earned, missed, protected) = state, now
            due = alive + owed if self.memory else alive
            paid = alive * called + self.coupon * due * earned
            return (alive * (1 - called), due * missed, intact * protected), paid

        one = jnp.ones((), called.dtype)
        start = one, 0 * one, one * (not self.knocked_in)
        (alive, _, intact), paid = lax.scan(observe, start, (called, earned, missed, protected))
        if self.continuous:
            intact *= self._never_knocked_in(path)
        worst = jnp.minimum((path.prices[-1] / self.strike).min(), 1)
        return (path.discount * paid).sum() + path.discount[-1] * (
            intact + (alive - intact) * worst
        )

    def _never_knocked_in(self, path: Path) -> Float[Array, ""]:
        """The chance, given the path. The assets' bridges are taken to be independent."""
        assert self.knock_in is not None
        level = self.knock_in + 1e-30
        today = (path.spot > level).all().astype(level.dtype)
        return path.steps.scan(lambda p, x, _: (p * x.survival(level, 1).prod(), None), today)[0]

    def strikes(self) -> Sequence[Any]:
        if self.knock_in is None:
            return (self.strike,)
        return self.strike, 0.96 * self.knock_in, 1.04 * self.knock_in

    def levels(self) -> Sequence[Any]:
        knock_in = () if self.knock_in is None else (self.knock_in,)
        return (*self.level, *self.coupon_level, *knock_in)


def _level(name: str, value: Any, strike: Any, dates: int) -> Any:
    """A level for each date and asset."""
    level, shape = checks.non_negative(name, value, strike.dtype), (dates, *strike.shape)
    if level.shape not in (strike.shape, shape):
        raise ValueError(
            f"{name} must have the strike's shape {strike.shape}"
            f"{f', or {shape} for the observations' if dates > 1 else ''}, got {level.shape}"
        )
    plausible = (level == 0) | (level > 0.02 * strike)
    level = checks.require(name, level, plausible, "a price, not a share of the strike")
    return checks.namespace(level).broadcast_to(level, shape)
