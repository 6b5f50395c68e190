"""A path interval by interval, for contracts that watch it or hedge along it.

Each formula here is for one interval of one path. Run in a loop over the intervals, and mapped over
the paths, it compiles to vector code that is many times faster than sums along the time axis.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

Carry = TypeVar("Carry")

_LOGISTIC = 1.7  # The logistic function of 1.7z is within 0.01 of the normal distribution's N(z).


class Point(NamedTuple):
    """A path at one time.

    Attributes:
        time: Years from today.
        discount: The discount factor.
        forward: Today's forward price for that time.
        log_price: The logarithm of the price.
        growth: The price over its forward, which is a martingale.
        variance: The variance that the log price has accumulated, jumps apart.
        expected: The mean of that over all paths.
        skew: The covariation so far of the log price with its own variance a year.
        jumps: The sum of the jumps in the log price so far.
        outlook: For a contract that learns: the standard deviation of the return that is still to
            come, given the state, and then the volatility now.
    """

    time: Float[Array, ""]
    discount: Float[Array, ""]
    forward: Float[Array, "*assets"]
    log_price: Float[Array, "*assets"]
    growth: Float[Array, "*assets"]
    variance: Float[Array, "*assets"]
    expected: Float[Array, "*assets"]
    skew: Float[Array, "*assets"]
    jumps: Float[Array, "*assets"]
    outlook: tuple[Float[Array, ""], ...]

    @property
    def price(self) -> Float[Array, "*assets"]:
        return self.forward * self.growth


class Interval(NamedTuple):
    """A path from one time to the next.

    Attributes:
        start: Its start.
        end: Its end.
        left: The variance expected from its start to the contract's last date.
        jumps_late: Whether to take its jumps to come at its end, rather than at its start.
    """

    start: Point
    end: Point
    left: Float[Array, "*assets"]
    jumps_late: Bool[Array, ""]

    def survival(self, level: Any, side: Any) -> Float[Array, "*assets"]:
        """The chance that the price stayed above `level`, or below it if `side` is −1.

        Apart from its jumps, the log price is a Brownian bridge with the path's own variance. After
        a late jump, it is the next interval that sees where the price landed.
        """
        start, end, barrier = self.start, self.end, jnp.log(level)
        jump, length = side * (end.jumps - start.jumps), end.time - start.time
        late = jnp.where(self.jumps_late, jump, 0)
        first = jnp.maximum(side * (start.log_price - barrier) + (jump - late), 0)
        last = jnp.maximum(side * (end.log_price - barrier) - late, 0)
        least = 1e-4 * (end.expected - start.expected) + 1e-12
        variance = jnp.maximum(end.variance - start.variance, least)
        # The variance moves with the price, so take it halfway from the two ends to the barrier.
        slope = length * (end.skew - start.skew) / variance
        variance = jnp.maximum(variance - side * slope * (first + last) / 4, variance / 10)
        return jnp.where(length > 0, 1 - jnp.exp(-2 * first * last / variance), 1)

    def chance_above(self, level: Any) -> Float[Array, "*assets"]:
        """At the start, roughly the chance of ending above `level`. It gives hedges their shape."""
        return chance((self.start.log_price - jnp.log(level + 1e-30)) * lax.rsqrt(self.left + 1e-8))

    def gains(self, before: tuple[Any, ...], *holdings: Any) -> tuple[Array, ...]:
        """`before`, plus the gains from holding forwards over the interval, which have mean zero.

        A holding may depend on the path up to the start of the interval, and no further.
        """
        move = self.end.growth - self.start.growth
        return tuple(old + holding * move for old, holding in zip(before, holdings, strict=True))


class Steps(NamedTuple):
    """The path from today to the last date: on the contract's own dates, or on a fine grid.

    Attributes:
        points: The points, along a first axis, before the spot is bumped.
        factor: The factor on the spot.
        odd: Whether the path's number is odd.
    """

    points: Point
    factor: Float[Array, "*assets"]
    odd: Bool[Array, ""]

    def scan(
        self,
        step: Callable[[Carry, Interval, Any], tuple[Carry, Any]],
        carry: Carry,
        xs: Any = None,
    ) -> tuple[Carry, Any]:
        """As `lax.scan`, where `step` takes each interval between the carry and its entry of `xs`.

        Jumps come early on even paths and late on odd ones, which on average is the trapezoid rule
        in the time of a jump. In the last interval they come early, as no later one would see them.
        """
        points, shift = self.points, jnp.log(self.factor)
        horizon, whole = points.time[-1], points.expected[-1]

        def bumped(x: Point) -> Point:
            return x._replace(forward=x.forward * self.factor, log_price=x.log_price + shift)

        def advance(state: tuple[Carry, Point], now: tuple[Point, Any]) -> tuple[tuple, Any]:
            (carry, start), (end, x) = state, now
            late = self.odd & (end.time < horizon)
            carry, y = step(
                carry, Interval(bumped(start), bumped(end), whole - start.expected, late), x
            )
            return (carry, end), y

        today, later = (jax.tree.map(lambda x, i=i: x[i], points) for i in (0, slice(1, None)))
        (carry, _), ys = lax.scan(advance, (carry, today), (later, xs))
        return carry, ys


def chance(z: Array) -> Array:
    """Roughly N(z), at a fraction of its cost."""
    return jax.nn.sigmoid(_LOGISTIC * z)
