"""American and Bermudan calls and puts."""

# The type checker takes `time_field()` for a default value.
# pyright: reportGeneralTypeIssues=false

from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..base import Contract, Market, Option, amount, call_sign, checked_asset
from ..dates import Time, checked_time, checked_times, time_field
from ..exercise import Rule, exercises, learn
from ..path import Path
from ..steps import Interval, chance
from .european import european_value


class American(Option):
    """A call or a put that may be exercised early.

    The rule for exercise comes from a regression on the price and the state, and is then followed
    on fresh paths. So the value is a lower bound, apart from its noise.

    Args:
        strike: The strike.
        expiry: Years from the snapshot, or a date.
        call: `True` for a call, `False` for a put.
        exercise: The times at which a Bermudan option may be exercised, besides its expiry. Those
            in the past are ignored. `None` allows exercise at any time.
        asset: Which asset of a model of several, counting from 0.
    """

    strike: Float[Array, ""]
    expiry: Time = time_field()
    sign: Float[Array, ""]
    exercise: tuple[Time, ...] | None = time_field()
    asset: int | None = eqx.field(static=True)

    learns: ClassVar = True

    def __init__(
        self,
        strike: Any,
        expiry: Any,
        call: Any = True,
        exercise: Any = None,
        *,
        asset: int | None = None,
    ) -> None:
        self.strike = amount("strike", strike)
        self.expiry = checked_time("expiry", expiry)
        self.sign = call_sign(call)
        self.exercise = None if exercise is None else checked_times("exercise", exercise)
        self.asset = checked_asset(asset)

    def dates(self) -> Sequence[Time]:
        return (*(self.exercise or ()), self.expiry)

    @property
    def continuous(self) -> bool:
        return self.exercise is None

    def with_past(self, times: np.ndarray) -> tuple[np.ndarray, Any]:
        return np.unique(times[times >= 0]), None

    def payoff(self, path: Path) -> Float[Array, ""]:
        raise ValueError("an American option has no payoff before `value` has learned its rule")

    def exact(self, market: Market) -> Float[Array, " spots"] | None:
        single = len(market.times) == 1 and (not self.continuous or market.times[0] <= 0)
        return european_value(self, market) if single else None

    def exercised_today(self, market: Market) -> Float[Array, " spots"] | None:
        if not (self.continuous or market.times[0] <= 0):
            return None
        return self.intrinsic(market.spots)

    def lesson(self, path: Path) -> tuple[Array, Array, Array]:
        def step(_: None, interval: Interval, __: None) -> tuple[None, tuple]:
            value, features = _choice(self, interval)
            start, end = interval.start, interval.end
            holding = self.sign * features[0] * start.discount * start.forward
            return None, (value, jnp.stack(features), holding * (end.growth - start.growth))

        values, features, gains = path.steps.scan(step, None)[1]
        # The rule is for the dates after today. It reads no features of the expiry.
        values = jnp.append(values[1:], self.at_expiry(path))
        return values, jnp.roll(features, -1, 0).T, gains[1:]

    def learned(self, lessons: tuple[Array, Array, Array]) -> Contract:
        return _Exercised(self, learn(*lessons))


class _Exercised(Contract):
    """An American option whose holder follows a given rule from tomorrow on."""

    option: American
    rule: Rule

    def dates(self) -> Sequence[Time]:
        return self.option.dates()

    def payoff(self, path: Path) -> Float[Array, ""]:
        return self.hedged(path)[0]

    def hedged(self, path: Path) -> tuple[Float[Array, ""], Float[Array, " hedges"]]:
        def step(state: tuple, interval: Interval, rule: Rule) -> tuple[tuple, None]:
            (held, paid, gains), (value, features) = state, _choice(self.option, interval)
            now, p = held * exercises(rule, value, features), features[0]
            held = held - now
            gains = interval.gains(gains, held, held * p, held * p * p, held * p * p * p)
            return (held, paid + now * value, gains), None

        # Today's row of the rule is zero, which never exercises.
        rules = jax.tree.map(lambda x: jnp.pad(x, ((1, 0), (0, 0))), self.rule)
        zero = jnp.zeros((), path.prices.dtype)
        (held, paid, gains), _ = path.steps.scan(step, (zero + 1, zero, (zero,) * 4), rules)
        return paid + held * self.option.at_expiry(path), jnp.stack(gains)


def _choice(option: American, interval: Interval) -> tuple[Array, list[Array]]:
    """At an interval's start, the discounted value of exercising, and the regression's features.

    The first feature is about the chance of ending in the money. The others describe the state.
    """
    (start, end, *_), sign, strike = interval, option.sign, option.strike
    value = start.discount * option.intrinsic(start.price)
    # Exercise is pointless unless it beats the promise to exercise on the next date. So a call on
    # an asset without dividends is never exercised early, whatever the regression's noise.
    promised = sign * end.discount * (start.growth * end.forward - strike)
    worthwhile = value > promised + 30 * jnp.finfo(value.dtype).eps * strike
    allowed = worthwhile & (start.expected > 0)  # Exercise today is left to `exercised_today`.
    moneyness = sign * (start.log_price - jnp.log(strike + 1e-30))
    features = [chance(moneyness / (start.outlook[0] + 1e-4)), *start.outlook]
    return jnp.where(allowed, value, 0), features
