"""The shape of the model to fit: its parts, their sizes and its jumps."""

from typing import Any

import equinox as eqx
import jax
import numpy as np

from ..._models.clock import Clock
from ..._models.clocked import Clocked
from ..._models.jumps import Jumps
from ..._models.sum import Sum
from ..._transform.process import Wishart
from .. import part_clocks
from ..choices import MAX_DIMENSION, Choices
from ..targets.base import MainTarget
from . import starts


def without_clocks(start: Any, choices: Choices) -> tuple[Any, list[Clock]]:
    """A start less the clocks that are fitted, and those: none, one, or one for each part."""
    if start is None:
        return None, []
    if part_clocks.has_part_clocks(start):
        return part_clocks.without_clocks(start)
    inner, clocks = start, []
    if isinstance(start, Clocked):
        inner, clocks = start.model, [Clock(((start.times, start.readings),))]
    if choices.clock != "parts":
        return inner, clocks
    plain, own = part_clocks.without_clocks(start)
    return plain, own if any(clock.maps for _, clock in inner.components()) else clocks


def template(target: MainTarget, choices: Choices) -> Any:
    """A model of the right structure, without the fitted clock, and with the start's values."""
    start = choices.start
    if start is not None:
        target.check_start(start)
        start = _with_alpha(without_clocks(start, choices)[0])
    sizes = _sizes(target, choices.d, start)
    model = start
    if start is None:
        parts = [starts.blank(target.kind, d) for d in sizes]
        model = Sum(*parts) if isinstance(choices.d, tuple) else parts[0]
    return _with_jumps(model, choices.jumps)


def _sizes(target: MainTarget, d: Any, start: Any) -> tuple[int, ...]:
    known = {
        "d": d if d is None or isinstance(d, tuple) else (d,),
        "start": start and tuple(part.process.d for part, _ in start.components()),
    }
    known = {source: sizes for source, sizes in known.items() if sizes}
    if (count := target.asset_count) is not None:
        known["the number of assets"] = (count,) * len(next(iter(known.values()), [count]))
    if len(set(known.values())) > 1:
        listing = (f"{'+'.join(map(str, n))} from {source}" for source, n in known.items())
        raise ValueError(f"the dimensions must agree, got {' and '.join(listing)}")
    for source, sizes in known.items():
        if max(sizes) > MAX_DIMENSION:
            raise ValueError(
                f"{source} must be a whole number from 1 to {MAX_DIMENSION}, got {max(sizes)}"
            )
    return next(iter(known.values()), (2,))


def _with_alpha(model: Any) -> Any:
    """`model`, with each general drift b restated as the alpha that a fit moves."""

    def restated(process: Any) -> Any:
        if not isinstance(process, Wishart) or process.b is None:
            return process
        b, Q = np.asarray(process.b, float), np.asarray(process.Q, float)
        alpha = np.trace(b) / np.sum(Q * Q) if Q.any() else np.nan
        if not np.allclose(alpha * Q.T @ Q, b, rtol=1e-6, atol=1e-9 * abs(b).max()):
            raise ValueError("start must have Q not zero and b a multiple of QᵀQ: alpha is fitted")
        return Wishart(process.S0, process.M, process.Q, alpha, gindikin=False)

    return jax.tree.map(restated, model, is_leaf=lambda x: isinstance(x, Wishart))


def _with_jumps(model: Any, wanted: bool | str) -> Any:
    """`model`, with the jumps that it lacks added to its first component."""
    parts = [part for part, _ in model.components()]
    present = [jumps for part in parts if (jumps := getattr(part, "jumps", None)) is not None]
    moving = any(jumps.Lambda is not None for jumps in present)
    if not wanted or moving or (present and wanted != "state"):
        return model
    if not hasattr(parts[0], "jumps"):
        raise ValueError(f"jumps belong to the volatility model, not to {type(parts[0]).__name__}")
    # NaN marks the values that the start does not give.
    jumps = parts[0].jumps or jax.tree.map(lambda x: x * np.nan, Jumps(0, 0, 0))
    if wanted == "state":
        unknown = np.full(parts[0].process.S0.shape, np.nan)
        jumps = eqx.tree_at(lambda j: j.Lambda, jumps, unknown, is_leaf=lambda x: x is None)
    return eqx.tree_at(
        lambda m: m.components()[0].model.jumps, model, jumps, is_leaf=lambda x: x is None
    )
