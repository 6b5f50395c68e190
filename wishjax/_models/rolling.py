"""A model as it stands on a later day, if its state has not moved."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from .._numerics import checks
from .base import AssetModel
from .clock import Clock, reading
from .clocked import Clocked
from .sum import Sum


def rolled(model: AssetModel, elapsed: Any) -> AssetModel:
    """`model` after `elapsed` years, with the events of every clock left on their days."""
    if isinstance(model, Sum):
        return eqx.tree_at(lambda m: m.parts, model, tuple(rolled(x, elapsed) for x in model.parts))
    if not isinstance(model, Clocked):
        return model
    xp = checks.namespace(model, elapsed)
    times, readings = xp.asarray(model.times), xp.asarray(model.readings)
    elapsed = xp.asarray(elapsed, times.dtype)
    passed = reading(Clock(((times, readings),)), elapsed)
    # A knot that has passed is replaced by one beyond the last, where the slope is one. The arrays
    # then keep their shapes, and compiled code is reused.
    spare = xp.maximum(elapsed - times[-1], 0) + np.arange(1, len(times) + 1, dtype=times.dtype)
    kept = (times <= elapsed * (1 + checks.slack(times.dtype))).sum() + np.arange(len(times))
    times, readings = (
        jnp.asarray(xp.concatenate([x, x[-1] + spare])[kept] - origin)
        for x, origin in ((times, elapsed), (readings, passed))
    )
    new = rolled(model.model, passed), times, readings
    return eqx.tree_at(lambda m: (m.model, m.times, m.readings), model, new)
