"""Derivatives of a simulated contract in the model, by the weighted paths of `monte_carlo`."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._models.base import AssetModel
from ..._numerics import checks
from ..._numerics.parameters import symmetrised
from ..._simulation.gradient import continuity
from ..._simulation.gradient.estimator import PlainRun, with_model_derivative
from ..._simulation.path_chunks import PathChunks
from ..._simulation.paths import Paths
from ..._simulation.steady import replanned
from ..snapshot import Snapshot
from .estimator import Estimator, outputs, residuals
from .fixings import Dated
from .shared_paths import SharedPaths
from .views import sample_of


def with_model(snapshot: Snapshot, model: AssetModel) -> Snapshot:
    return eqx.tree_at(lambda s: s.model, snapshot, model)


def plain_run(each: Dated, own: Estimator, shared: SharedPaths, mean: Any, paths: int) -> PlainRun:
    """The simulation of the contract's residual value, which stops at its last date."""
    sampler, own = shared.samplers[0], own.value_only()
    xp, last = checks.namespace(sampler.times), sampler.model.dtype.type(each.times[-1])
    sampler = replanned(sampler, sampler.model, xp.minimum(xp.asarray(sampler.times), last))

    def payoff(paths: Paths) -> Array:
        sample = sample_of(sampler.model, paths, each.contract.learns)
        return residuals(outputs(own, [sample]), own.coefficients)[0]

    search = None
    if not each.contract.smoothed:
        sample = sampler.sample(np.uint32(0), shared.size)
        seen = continuity.witnesses(None, np.uint32(0), sample, payoff(sample))
        search = continuity.search(payoff, seen, sampler.times)
    chunks = PathChunks(paths, shared.size)
    return PlainRun(payoff, jnp.asarray(mean), sampler, chunks, False, search)


def attached(
    model: AssetModel, each: Dated, own: Estimator, shared: SharedPaths, mean: Any, paths: int
) -> Array:
    """Zero, whose derivative in `model` is that of the mean residual."""
    return with_model_derivative(symmetrised(model), plain_run(each, own, shared, mean, paths))
