"""Bermudan swaptions."""

# The type checker takes `time_field()` for a default value.
# pyright: reportGeneralTypeIssues=false

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
from jaxtyping import Array, Float

from ..._numerics import checks
from ..base import Contract, number
from ..dates import Time, checked_time, checked_times, time_field
from ..path import Path


class BermudanSwaption(Contract):
    """The right to enter, on one of several dates, what is left of a swap on a notional of 1.

    It needs the snapshot of a model of rates. The rule for exercise comes from a regression on the
    swap rate, the curve's slope and the variance, and is then followed on fresh paths. So the value
    is a lower bound, apart from its noise.

    Args:
        strike: The fixed rate, as a decimal.
        expiry: The first time of exercise, in years from the snapshot or as a date.
        tenor: The years from `expiry` to the end of the swap. Coupon dates run back from its end.
        payer: `True` for the right to pay the fixed rate, `False` to receive it.
        exercise: The later times of exercise. By default every coupon date before the end. Times
            in the past are ignored.
        frequency: The fixed leg's coupons a year.
    """

    strike: Float[Array, ""]
    expiry: Time = time_field()
    tenor: float = eqx.field(static=True)
    payer: bool = eqx.field(static=True)
    exercise: tuple[Time, ...] | None = time_field()
    frequency: int = eqx.field(static=True)

    per_notional: ClassVar = True

    def __init__(
        self,
        strike: Any,
        expiry: Any,
        tenor: float,
        payer: bool = True,
        exercise: Any = None,
        *,
        frequency: int = 1,
    ) -> None:
        strike = number("strike", strike)
        self.strike = checks.require("strike", strike, abs(strike) < 1, "a decimal (0.05 for 5%)")
        self.expiry = checked_time("expiry", expiry)
        years = checked_time("tenor", tenor)
        if not (isinstance(years, float) and 0 < years <= 100):
            raise ValueError(f"tenor must be a positive number of up to 100 years, got {tenor!r}")
        if payer not in (True, False):
            raise ValueError(f"payer must be True or False, got {payer!r:.40}")
        self.tenor, self.payer = years, bool(payer)
        self.exercise = None if exercise is None else checked_times("exercise", exercise, 0)
        self.frequency = checks.integer("frequency", frequency, 1, 12)

    def dates(self) -> Sequence[Time]:
        return (self.expiry, *(self.exercise or ()))

    @property
    def coupons(self) -> int:
        return math.ceil(self.tenor * self.frequency - 1e-9)

    def payoff(self, path: Path) -> Float[Array, ""]:
        raise ValueError("a BermudanSwaption needs the snapshot of a model of rates")
