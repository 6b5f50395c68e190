"""Deterministic changes of time."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._numerics import checks
from .._xla.fusion import stored

Knots = tuple[Float[Array, " knots"], Float[Array, " knots"]]  # Times, and the readings there


class Clock(NamedTuple):
    """τ(t): piecewise linear maps applied one after another. With none, τ(t) = t.

    At a knot, the derivative is that of the piece before it.
    """

    maps: tuple[Knots, ...] = ()

    def __call__(self, t: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        for knots in self.maps:
            t = _piece(knots, t)[0]
        return stored(t) if self.maps else t

    def rate(self, t: Float[Array, "*batch"], *, after: bool = False) -> Float[Array, "*batch"]:
        """τ'(t), just before t or just `after` it."""
        rate = jnp.ones_like(t)
        for knots in self.maps:
            t, slope = _piece(knots, t, after)
            rate = rate * slope
        return rate


def _piece(knots: Knots, t: Array, after: bool = False) -> tuple[Array, Array]:
    """The reading at t, and the slope of the piece that t lies on."""
    times, readings = (jnp.pad(x, (1, 0)) for x in knots)
    slopes = jnp.append(jnp.diff(readings) / jnp.diff(times), 1)
    search = "compare_all" if len(times) <= 128 else "scan"
    i = jnp.searchsorted(times[1:], t, side="right" if after else "left", method=search)
    # The next map may have a knot at this knot's reading, so rounding must not move that reading.
    # A t that lies on a knot is therefore measured from that knot.
    anchor = jnp.minimum(i + 1, len(times) - 1)
    anchor = jnp.where(t == times[anchor], anchor, i)
    return readings[anchor] + slopes[i] * (t - times[anchor]), slopes[i]


def reading(clock: Clock, t: Any) -> Any:
    """τ(t). Concrete values go through NumPy, so that a new number of knots compiles nothing."""
    if checks.is_traced(clock, t):
        return clock(t)
    for times, readings in _from_zero(clock):
        t = _mapped(times, readings, t)
    return t


def pace(clock: Clock, t: Any) -> Any:
    """τ'(t) just before t, or at 0 just after."""
    if clock.maps and checks.is_traced(clock, t):
        return clock.rate(jnp.asarray(t))
    rate = np.ones(t.shape, t.dtype)
    for times, readings in _from_zero(clock):
        slopes = np.append(np.diff(readings) / np.diff(times), 1).astype(t.dtype)
        rate, t = rate * slopes[np.searchsorted(times[1:], t)], _mapped(times, readings, t)
    return rate


def periods(clocks: Iterable[Clock], start: Any, length: Any) -> list[Any]:
    """The start and the length of a period of calendar time, on each of the clocks in turn."""
    found = []
    for clock in clocks:
        begin = reading(clock, start)
        found += [begin, reading(clock, start + length) - begin if clock.maps else length]
    return found


def mean_pace(clock: Clock, t: Any) -> Any:
    """τ(t)/t, or at 0 its limit."""
    if not clock.maps:
        return pace(clock, t)
    xp = checks.namespace(clock, t)
    return xp.where(t == 0, pace(clock, t), reading(clock, t) / xp.where(t == 0, 1, t))


def _from_zero(clock: Clock) -> Iterator[list[np.ndarray]]:
    return ([np.concatenate([[0], x]) for x in knots] for knots in clock.maps)


def _mapped(times: np.ndarray, readings: np.ndarray, t: np.ndarray) -> np.ndarray:
    return (np.interp(t, times, readings) + np.maximum(t - times[-1], 0)).astype(t.dtype)
