"""From targets and options to what an optimiser needs: a loss, and points to start from."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from .choices import Choices
from .family import Family, family
from .loss import Loss
from .optimisers.levenberg_marquardt import LevenbergMarquardt
from .targets.base import Detail
from .targets.combined import Targets

# The loss of a sum, or of an automatic fit to few quotes, has long and nearly flat valleys. Such a
# fit stops once some tens of steps gain less than this share of the loss.
_QUICK_STALL = 2e-3
# With a clock for each part the valleys are longer still, and hundreds of steps gain a few percent.
_STALL_OF_CLOCKS = 5e-3


class FitProblem(NamedTuple):
    """One family of models, to be fitted to one set of targets."""

    targets: Targets
    family: Family
    loss: Loss
    sample_loss: Loss | None  # On part of the data, so that several starts can compete cheaply
    solver: Any
    max_steps: int | None
    detail: Detail  # That of `loss`

    def at(self, detail: Detail) -> "FitProblem":
        """The same problem, with `loss` on another quadrature."""
        objectives = self.solver.prepared(self.targets.objectives(detail))
        loss = dataclasses.replace(self.loss, objectives=objectives)
        return self._replace(loss=loss, detail=detail)

    def with_part_clocks(self, points: np.ndarray) -> "FitProblem":
        """The same problem for `Family.with_part_clocks`."""
        models = self.family.with_part_clocks(points)
        loss = jax.device_put(Loss(models.coordinates, self.loss.objectives, models.penalty))
        solver = _for_clocks(self.solver, models)
        return self._replace(family=models, loss=loss, sample_loss=None, solver=solver)


def solver_for(optimizer: Any, quick: bool = False) -> Any:
    if optimizer is None:
        return LevenbergMarquardt(stall=_QUICK_STALL) if quick else LevenbergMarquardt()
    from .optimisers.gradient import Gradient  # Importing optax takes a while.

    return Gradient(optimizer)


def _for_clocks(solver: Any, models: Family) -> Any:
    clock = models.coordinates.clock
    if isinstance(solver, LevenbergMarquardt) and clock is not None and clock.count > 1:
        return LevenbergMarquardt(stall=_STALL_OF_CLOCKS)
    return solver


def pose(targets: Targets, choices: Choices, detail: Detail | None = None) -> FitProblem:
    models, main = family(targets, choices), targets.main
    solver = _for_clocks(solver_for(choices.optimizer, models.is_sum or choices.auto), models)
    several = len(models.starts) > 1
    # A coarse quadrature may need a second run. One start on few data saves too little to risk it.
    detail = detail or (main.details[0] if several or main.is_large else "all")
    objectives = solver.prepared(targets.objectives(detail))
    loss = jax.device_put(Loss(models.coordinates, objectives, models.penalty))
    sample = None
    if several and (main.is_large or models.is_sum):
        sample = dataclasses.replace(loss, objectives=solver.prepared(targets.objectives("sample")))
    return FitProblem(targets, models, loss, sample, solver, choices.max_steps, detail)
