"""Samplers whose random numbers stay in their places when the model or the day moves a little.

A path's random numbers are addressed by the number of its step. So two simulations share them only
if every interval has as many steps in both, and takes its directions in the same order.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._models.base import Model
from .._numerics import checks
from .arguments import own_times, prepare
from .plan import Plan, plan, step_lengths
from .sampler import Sampler

_FEWEST = 8  # Steps to any time, as in `grid`
_DENSITIES = 2.0 ** np.arange(3, 21)


def steady_sampler(model: Model, times: np.ndarray, key: Any, per_year: float | None) -> Sampler:
    """A sampler with `per_year` steps, or by default at least about those that its bias needs.

    The default counts come from a short ladder that depends on the times alone. Only a move of the
    model across a rung changes them.
    """
    lengths = np.diff(times, prepend=0)
    steps = None if per_year is None else np.maximum(np.ceil(per_year * lengths - 1e-9), 1)
    sampler = prepare(model, times, key, steps, integral=False, antithetic=False)
    counts = [each.counts for each in sampler.plans]
    if per_year is None:
        counts = [_rung(times, lengths, each) for each in counts]
    calendar: Any = times.astype(model.dtype)
    return _planned(sampler, model, calendar, counts, [_nominal(calendar, x) for x in counts])


def replanned(sampler: Sampler, model: Model, times: Any) -> Sampler:
    """`sampler` for a nearby model or nearby times. An interval that shrinks to nothing is lost."""
    times = times.astype(model.dtype)
    lasting = checks.namespace(times).diff(times, prepend=0) > 0
    counts = [checks.namespace(x.counts).asarray(x.counts) * lasting for x in sampler.plans]
    return _planned(sampler, model, times, counts, [x.steps.nominal for x in sampler.plans])


def _rung(times: np.ndarray, lengths: np.ndarray, needed: Any) -> Int[Array, " times"]:
    """The first counts of the ladder that take the `needed` steps on the way to every time."""
    times = np.where(times > 0, times, 1)
    rates = np.maximum(_DENSITIES[:, None] / np.sqrt(times), _FEWEST / times)
    ladder = np.ceil(rates * lengths - 1e-9).astype(np.int32)
    xp = checks.namespace(needed)
    enough = (ladder.cumsum(1) >= 0.9 * xp.asarray(needed).cumsum()).all(1)
    return xp.asarray(ladder)[xp.minimum((~enough).sum(), len(ladder) - 1)]


_nominal = jax.jit(step_lengths)


def _planned(
    sampler: Sampler, model: Model, times: Float[Array, " times"], counts: list, nominal: list
) -> Sampler:
    valid, parts, readings = own_times(model, times, None)

    def planned(part: Any, own: Array, count: Any, lengths: Array) -> Plan:
        found = plan(part, own, count)
        return found._replace(steps=found.steps._replace(nominal=lengths))

    plans = tuple(planned(*each) for each in zip(parts, readings, counts, nominal, strict=True))
    valid = valid & sampler.valid
    return dataclasses.replace(
        sampler, model=model, times=jnp.asarray(times), plans=plans, valid=valid
    )
