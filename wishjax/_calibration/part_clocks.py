"""Models in which each part, and the jumps, run on a clock of their own.

A user sees a `Sum` of `Clocked` parts, of which the last ones have only jumps. A fit keeps the
jumps in the parts that they came from, where they cost no Riccati solve, and the clocks apart:
first one for each part, then one for each set of jumps. Jumps whose intensity moves with a part's
factors stay on that part's clock.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._models import meanings
from .._models.clock import Clock
from .._models.clocked import Clocked
from .._models.jumps import Jumps
from .._models.sum import Sum
from .._models.volatility import WishartSV
from .._transform.process import Wishart


class PartTimes(NamedTuple):
    """The model times of one component, and of its jumps if they have their own clock."""

    factors: Float[Array, "rows m"]
    jumps: Float[Array, "rows m"] | None = None


def jumping(model: Any) -> list[int]:
    """The numbers of the components whose jumps can have a clock of their own."""
    parts = enumerate(_parts(model))
    return [i for i, p in parts if isinstance(p, WishartSV) and p.jumps and p.jumps.Lambda is None]


def count(model: Any) -> int:
    """How many clocks a model without any would get."""
    return len(model.components()) + len(jumping(model))


def by_component(model: Any, times: Float[Array, "rows clocks*m"], m: int) -> list[PartTimes]:
    """Each component's share of the times that `Coordinates.model_times` gives for m dates."""
    parts = range(len(model.components()))
    if times.shape[1] == m:
        return [PartTimes(times) for _ in parts]
    own = jnp.split(times, count(model), axis=1)
    of_jumps = dict(zip(jumping(model), own[len(parts) :], strict=True))
    return [PartTimes(own[i], of_jumps.get(i)) for i in parts]


def assembled(model: Any, times: Any, readings: Sequence[Any]) -> Sum:
    """`model`, which has no clock, with a row of `readings` for each part and set of jumps."""
    parts = _parts(model)
    for i in jumping(model):
        parts.append(_only(parts[i].jumps))
        parts[i] = _with_jumps(parts[i], None)
    return Sum(*(Clocked(part, times, own) for part, own in zip(parts, readings, strict=True)))


def has_part_clocks(model: Any) -> bool:
    """Whether a model is like those of `assembled`: several parts, clocked on the same knots."""
    parts: Any = model.parts if isinstance(model, Sum) else ()
    return len(parts) > 1 and all(
        isinstance(part, Clocked)
        and not isinstance(part.model, Sum | Clocked)
        and np.array_equal(part.times, parts[0].times)
        for part in parts
    )


def without_clocks(model: Any) -> tuple[Any, list[Clock]]:
    """Any model as a fit holds it, and the clock of each of its parts and sets of jumps.

    The jumps of a part that has nothing else go to the first part that has none.
    """
    parts, clocks = (list(each) for each in zip(*model.components(), strict=True))
    of_jumps = clocks.copy()
    for i in [i for i in jumping(model) if meanings.is_idle(parts[i].process)]:
        free = [j for j, p in enumerate(parts) if isinstance(p, WishartSV) and p.jumps is None]
        if free:
            parts[free[0]], of_jumps[free[0]] = (
                _with_jumps(parts[free[0]], parts[i].jumps),
                clocks[i],
            )
            parts[i] = None
    kept = [i for i, part in enumerate(parts) if part is not None]
    plain = Sum(*(parts[i] for i in kept)) if len(kept) > 1 else parts[kept[0]]
    return plain, [clocks[i] for i in kept] + [of_jumps[kept[i]] for i in jumping(plain)]


def disassembled(model: Sum, template: Any) -> Any:
    """What `assembled` was given, for a model of the structure of `template`."""
    parts, size = _parts(model), len(template.components())
    for i, source in zip(jumping(template), parts[size:], strict=True):
        parts[i] = _with_jumps(parts[i], source.jumps)
    return Sum(*parts[:size]) if isinstance(template, Sum) else parts[0]


def _parts(model: Any) -> list[Any]:
    return [part for part, _ in model.components()]


def _with_jumps(part: Any, jumps: Jumps | None) -> Any:
    return eqx.tree_at(lambda p: p.jumps, part, jumps, is_leaf=lambda x: x is None)


def _only(jumps: Jumps) -> WishartSV:
    """A part whose variance starts at zero and stays there."""
    zero = np.zeros((1, 1), jumps.intensity.dtype)
    return WishartSV(Wishart(zero, zero - 1, zero, 0.0), zero, jumps=jumps)
