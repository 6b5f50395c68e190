"""The value of the right to exercise early, on a trinomial lattice.

Money is counted at expiry and in units of the forward, so nothing is discounted. With a share τ of
its life left, a call that is exercised is worth X·exp(qTτ) + cash − eᵏ·exp(rTτ), where X is a
lognormal martingale, q the yield, and cash the value of the dividends still to come.

The European option is valued on the same lattice, and most of the lattice's error cancels in the
difference. Exercise at every step and at every second step is extrapolated to exercise at any time.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_STEPS = 48
_SPACING = (3 / _STEPS) ** 0.5  # in standard deviations, for the weights 1/6, 2/3 and 1/6
_REACH = 16  # nodes on each side, which is 4 standard deviations

Batch = Float[Array, " n"]
_Values = tuple[Array, Array, Array]


def _rounded_payoff(gain: Array, width: Array) -> Array:
    """max(gain, 0) averaged over a node's width, lest the strike's place between nodes matter."""
    return jnp.where(
        abs(gain) < width / 2, (gain + width / 2) ** 2 / (2 * width), jnp.maximum(gain, 0)
    )


@jax.jit
def early_exercise_premium(
    k: Batch,
    total_vol: Batch,
    sign: Batch,
    interest: Batch,
    payout: Batch,
    lag: Batch,
    period: Batch,
) -> Batch:
    """The American less the European price, over the discounted forward.

    Args:
        k: log(strike/forward).
        total_vol: The vol times √T.
        sign: 1 for a call and −1 for a put.
        interest: The rate times T.
        payout: All dividends until expiry, as log(spot/discounted forward).
        lag: The time from the last dividend to expiry, as a share of T.
        period: The time between equal dividends as a share of T, or 0 for a continuous yield.
    """
    nodes = jnp.exp(_SPACING * jnp.arange(-_REACH, _REACH + 1, dtype=k.dtype)[:, None] * total_vol)

    in_cash = period > 0

    def cash_ahead(left: Array | float) -> Array:
        """What dividends of 1 still to come are worth when the last is paid, to first order."""
        count = jnp.floor((left + 0.5 / _STEPS - lag) / jnp.where(in_cash, period, 1)) + 1
        count = jnp.where(in_cash, jnp.maximum(count, 0), 0)
        return count * (1 + interest * period * (count - 1) / 2)

    dividend = jnp.expm1(payout) / jnp.maximum(cash_ahead(1.0), 1)

    def gain(left: Array | float, cash: Array | float) -> Array:
        growth = jnp.exp(jnp.where(in_cash, 0, payout * left) - total_vol**2 / 2 * (1 - left))
        return nodes * (sign * growth) + sign * (dividend * cash - jnp.exp(k + interest * left))

    def average(value: Array) -> Array:
        inner = (value[:-2] + value[2:]) / 6 + value[1:-1] * (2 / 3)
        return jnp.concatenate([value[:1], inner, value[-1:]])

    def step(values: _Values, number: Array) -> tuple[_Values, None]:
        european, often, seldom = map(average, values)
        before, cash, after = (cash_ahead((number + i) / _STEPS) for i in (1, 0, -1))
        now = gain(number / _STEPS, cash)
        allowed = (number % 2 == 0) | (before != after)  # The steps beside a dividend matter most.
        return (
            european,
            jnp.maximum(often, now),
            jnp.where(allowed, jnp.maximum(seldom, now), seldom),
        ), None

    width = nodes * total_vol * _SPACING
    european = _rounded_payoff(gain(0.0, 0.0), width)
    american = jnp.maximum(european, _rounded_payoff(gain(0.0, cash_ahead(0.0)), width))
    numbers = jnp.arange(1, _STEPS + 1, dtype=k.dtype)
    (european, often, seldom), _ = jax.lax.scan(step, (european, american, american), numbers)
    return (2 * often - seldom - european)[_REACH]
