"""A model run on a deterministic clock."""

from collections.abc import Iterator
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._numerics import checks
from .._numerics.parameters import Parameter, SavedAs
from .base import AffineAssets, AssetModel, Component
from .clock import Clock
from .forward_rates import check_part, moves_forward_rates, rate_meanings


class Clocked(AssetModel):
    r"""A model whose time passes faster or slower than the calendar's, as over events and weekends.

    The log return at the time $t$ is that of `model` at $\tau(t)$. The clock $\tau$ is piecewise
    linear through (0, 0) and the given points, and has slope one after the last. Contracts keep
    calendar time, and prices stay free of arbitrage.

    Args:
        model: A model of one asset or several, or of forward rates. Of a `WishartHJM` only the
            factors and their covariance change time: its `tenors` stay calendar dates.
        times: Calendar times in years, positive and strictly increasing.
        readings: $\tau$ at those times, positive and strictly increasing.
    """

    model: AssetModel
    times: Float[Array, " knots"]
    readings: Float[Array, " knots"]

    saved_as: ClassVar = SavedAs("Clocked", 2, ("model", "times", "readings"))

    def __init__(self, model: Any, times: Any, readings: Any) -> None:
        check_part(model)
        times = _increasing("times", times, model.dtype)
        readings = _increasing("readings", readings, model.dtype)
        if len(times) != len(readings):
            raise ValueError(
                f"times and readings must have one length, got {len(times)} and {len(readings)}"
            )
        self.model = model
        self.times = jnp.asarray(times)
        self.readings = jnp.asarray(readings)

    def components(self) -> tuple[Component[AffineAssets], ...]:
        knots = self.times, self.readings
        return tuple(
            Component(model, Clock((knots, *clock.maps)))
            for model, clock in self.model.components()
        )

    def nested(self, values: Iterator[Any]) -> Any:
        return self.model.nested(values)

    def declared(self) -> dict[str, Parameter]:
        return {
            "times": Parameter("The clock's knots, in calendar years", "given"),
            "readings": Parameter("The model's own time at those knots", "given"),
        }

    def title(self) -> str:
        return f"{self.model.title()}, on a clock"

    def meanings(self) -> dict[str, str]:
        times, readings = (np.diff(x, prepend=0) for x in (self.times, self.readings))
        rates = readings / times
        pace = f"runs at {rates.min():.2g} to {rates.max():.2g} times the calendar's pace"
        return (
            self.model.meanings()
            | (
                rate_meanings(self.components())
                if moves_forward_rates(self)
                else super().meanings()
            )
            | {"Clock": f"{pace}, and at {readings.sum() / times.sum():.2f} overall"}
        )


def _increasing(name: str, value: Any, dtype: np.dtype) -> Any:
    x = checks.array(name, value, dtype)
    if x.ndim > 1 or x.size == 0:
        raise ValueError(f"{name} must be a non-empty 1-D array, got shape {x.shape}")
    xp, x = checks.namespace(x), x.reshape(-1)
    ok = (xp.diff(x, prepend=0) > 0) & xp.isfinite(x)
    # If traced, one bad knot makes all of them NaN, so that earlier maturities are NaN too.
    wanted = "positive and strictly increasing (the clock's start at 0 is not listed)"
    return checks.require(name, x, ok.all() if xp is jnp else ok, wanted)
