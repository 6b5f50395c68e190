"""Which values each parameter may take, and the chart that keeps it there."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._numerics import checks
from ..._numerics.parameters import Parameter, Values
from ..charts import AtLeast, Between, Chart, Contraction, Free, Positive, Semidefinite
from ..coordinates import field

CLOCK = "clock"  # In `frozen` and `bounds`, the name of the fitted clock's rates

# Quotes end a few standard deviations from the forward. Without limits, rare jumps far beyond them
# cost the fit nothing, and decide the price of variance.
# Jumps that come more often than weekly are small, and quotes cannot tell them from a diffusion.
_PLAUSIBLE = {"mean": (-0.5, 0.3), "std": (0.0, 0.4), "intensity": (-np.inf, 50.0)}
SLOWEST = 0.1  # The least speed of mean reversion in an automatic fit, a year


class Limit(NamedTuple):
    """Bounds on each entry of a parameter."""

    low: np.ndarray
    high: np.ndarray
    given: bool  # By the user


def matching(names: list[str], wanted: Any, option: str) -> list[str]:
    """The parameters that a user's name stands for. A bare name stands for that of every part."""
    if found := [name for name in names if wanted in (name, field(name))]:
        return found
    raise ValueError(f"{option} must name some of {', '.join(names)}, got {wanted!r}")


def entries(label: str, value: Any, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """A user's value for a parameter. A 1 × 1 matrix may be given as a number."""
    x = checks.array(label, value, dtype)
    return checks.shaped(
        label, x.reshape(shape) if x.size == np.prod(shape) == 1 else x, dtype, shape
    )


def limits(bounds: Any, shapes: dict[str, tuple[int, ...]]) -> dict[str, Limit]:
    """The plausible ranges of the free parameters, replaced by the user's `bounds` where given."""
    if not isinstance(bounds, Mapping | None):
        raise ValueError(f"bounds must map parameters to (low, high), got {bounds!r:.80}")
    found = {
        name: _limit(name, _PLAUSIBLE[field(name)], ())._replace(given=False)
        for name in shapes
        if field(name) in _PLAUSIBLE
    }
    # A part's own name comes last, and so wins over the bare one.
    for wanted, ends in sorted((bounds or {}).items(), key=lambda item: "." in str(item[0])):
        for name in matching(list(shapes), wanted, "bounds"):
            found[name] = _limit(name, ends, shapes[name])
    return found


def _limit(name: str, ends: Any, shape: tuple[int, ...]) -> Limit:
    """An end that is `None` keeps the plausible limit, unless the other end lies beyond that."""
    try:
        open_ends = [end is None for end in ends]
        low, high = (
            np.broadcast_to(np.asarray(side * np.inf if end is None else end, float), shape)
            for side, end in zip((-1, 1), ends, strict=True)
        )
    except (TypeError, ValueError):
        raise ValueError(
            f"the bounds of {name} must be (low, high), each None, a number or of shape {shape}, "
            f"got {ends!r:.80}"
        ) from None
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        raise ValueError(f"the bounds of {name} must have low <= high, got {ends!r:.80}")
    least, most = _PLAUSIBLE.get(field(name), (-np.inf, np.inf))
    low = np.where(open_ends[0] & (least < high), least, low)
    return Limit(low, np.where(open_ends[1] & (low < most), most, high), True)


def chart(name: str, declared: Parameter, shape: tuple[int, ...], limit: Limit | None) -> Chart:
    """The chart for a parameter. `Penalty` keeps the limits of a semidefinite matrix or of R."""
    domain, unit, low, high = declared.domain, declared.unit, declared.low, declared.high
    if limit is not None and domain != "real" and np.prod(shape) == 1:
        domain, low, high = "real", *((0, np.inf) if domain == "semidefinite" else (-1, 1))
    if domain != "real":
        return Semidefinite(shape, unit) if domain == "semidefinite" else Contraction(shape)
    if (limit is None or not limit.given) and field(name) in ("intensity", CLOCK):
        # At an intensity of zero the jumps' size has no slope, so a fit cannot bring them back.
        # `Penalty` keeps the upper limit.
        return Positive(shape, unit)
    if limit is None and high == np.inf:
        return Free(shape, unit) if low == -np.inf else AtLeast(shape, unit, low)
    lows, highs = np.full(shape, float(low)), np.full(shape, float(high))
    if limit is not None:
        lows, highs = np.maximum(lows, limit.low), np.minimum(highs, limit.high)
    if (lows > highs).any():
        raise ValueError(
            f"the bounds of {name} leave no valid value: it lies in [{low:g}, {high:g}]"
        )
    return Between(shape, unit, tuple(lows.ravel().tolist()), tuple(highs.ravel().tolist()))


def binding(limits: dict[str, Limit], values: Values, units: dict[str, float]) -> list[str]:
    """The limits that a fit presses against, in words."""
    found = []
    for name, (low, high, given) in limits.items():
        value, near = np.asarray(values[name]), 2e-3 * units[name]
        for sign, end, gap in ((">=", low, value - low), ("<=", high, high - value)):
            # A default limit of zero only restates the parameter's domain, so it is not reported.
            if (touching := (gap < near) & (given | (end != 0))).any():
                found.append(f"{name} {sign} {np.broadcast_to(end, touching.shape)[touching][0]:g}")
    return found


def broken(limits: dict[str, Limit], values: Values) -> list[str]:
    """The parameters that lie outside their limits."""
    return [
        name
        for name, (low, high, _) in limits.items()
        if (np.abs(np.clip(values[name], low, high) - values[name]) > 1e-6).any()
    ]
