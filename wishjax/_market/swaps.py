"""Schedules of coupons, and forward swaps on today's curve."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .._numerics import checks
from .discounting import discount_factors

_TRACED_YEARS = 100  # The longest par bond whose maturity may be traced
_MAX_COUPONS = 2**16


def checked_coupons(name: str, length: Any, frequency: Any) -> tuple[Any, int, int]:
    """The arguments of `coupon_schedule`, from a user's years and coupons a year."""
    frequency = checks.integer("frequency", frequency, 1, 12)
    traced = checks.is_traced(length)
    years = _TRACED_YEARS if traced else _MAX_COUPONS // frequency
    length = checks.require(name, length, length <= years, f"at most {years} years")
    return length, frequency, frequency * years if traced else coupon_room(length, frequency)


def coupon_room(maturity: np.ndarray, frequency: int) -> int:
    """A bound on the number of payments, from a few sizes so that compiled code is reused."""
    return max(1 << math.ceil(frequency * maturity.max(initial=0)).bit_length(), 64)


def coupon_schedule(maturity: Any, frequency: int, coupons: int) -> tuple[Any, Any]:
    """The dates of `coupons` payments, back from each positive maturity, and the years they earn.

    Spare ones repeat the maturity and earn nothing.
    """
    xp = checks.namespace(maturity)
    last = maturity[..., None]
    dates = last - (np.arange(coupons) / frequency).astype(last.dtype)
    accrual = xp.where(dates > 0, xp.where(dates > 1 / frequency, 1 / frequency, dates), 0)
    return xp.where(dates > 0, dates, last), accrual


class Swap(NamedTuple):
    """Forward swaps on today's curve, as NumPy arrays unless they are traced.

    Attributes:
        expiry: The start of the swap.
        discount: P(0, expiry).
        dates: Those of the coupons, back from the last. Spare ones repeat it.
        annuities: Each coupon's accrual times its forward discount factor. Spare ones are 0.
        principal: The forward discount factor of the last date.
    """

    expiry: Float[Any, "*batch"]
    discount: Float[Any, "*batch"]
    dates: Float[Any, "*batch coupons"]
    annuities: Float[Any, "*batch coupons"]
    principal: Float[Any, "*batch"]

    @property
    def annuity(self) -> Float[Any, "*batch"]:
        """Today's value of a fixed leg that pays the rate 1."""
        return self.discount * self.annuities.sum(-1)

    @property
    def rate(self) -> Float[Any, "*batch"]:
        return (1 - self.principal) / self.annuities.sum(-1)


def checked_swap(dtype: np.dtype, curve: Any, expiry: Any, tenor: Any, frequency: Any) -> Swap:
    """The swaps of a user's arguments."""
    expiry = checks.non_negative("expiry", expiry, dtype)
    tenor = checks.positive("tenor", tenor, dtype)
    shape = checks.broadcast_shape(expiry=expiry.shape, tenor=tenor.shape)
    expiry = checks.namespace(expiry).broadcast_to(expiry, shape)
    lives, accruals = coupon_schedule(*checked_coupons("tenor", tenor, frequency))
    dates = expiry[..., None] + lives
    factors, discount = (discount_factors(curve, t) for t in (dates, expiry))
    forward = factors / discount[..., None]
    return Swap(expiry, discount, dates, accruals * forward, forward[..., 0])
