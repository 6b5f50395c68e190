"""The lowest and the highest value among models that fit about as well as a given one.

New starts find other optima of the fit. From the most extreme of them the value is then pushed
outwards, by minimising the loss less a multiple of the value. That multiple is tuned until the
slack is used up. The loss keeps its prior, so the models stay plausible.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from .._numerics import checks
from .._runtime.threads import in_parallel, worker_count
from .family import Family
from .family.assembly import random_starts
from .loss import Loss, agree
from .optimisers.levenberg_marquardt import LevenbergMarquardt
from .optimisers.run import Run, descend
from .optimisers.search import Race, search, stages
from .risk import real_array, value_and_gradients
from .targets.base import Detail
from .targets.combined import Targets

_RACES, _STARTS = 16, 6  # Many small races find more optima than one large race.
_HEATS = Race(((1.0, 25), (1 / 3, 60)), ((1 / 6, 30),), 200)
_ORIGINS = 2  # On each side, how many other optima the value is pushed from
_PUSHES, _STEPS = 14, 30
_AIM = 0.97  # The share of the slack to aim at, so that most pushes end inside it
_SOLVER = LevenbergMarquardt(stall=2e-3)


class Extreme(NamedTuple):
    """One end of a range of values.

    Attributes:
        value: The value.
        model: The model that gives it.
    """

    value: float
    model: Any


class _Point(NamedTuple):
    value: float
    x: np.ndarray


def price_range(
    targets: Targets, family: Family, model: Any, f: Callable[[Any], Any], slack: Any, seed: Any
) -> tuple[Extreme, Extreme]:
    dtype = np.dtype(float)
    slack = float(checks.non_negative("slack", checks.shaped("slack", slack, dtype, ()), dtype))
    rng = np.random.default_rng(checks.integer("seed", seed, 0, 2**63))
    if (value := real_array(f, model)).size != 1:
        raise ValueError(f"f must return one number for a range, got shape {value.shape}")
    if not np.isfinite(value).all():
        raise ValueError(f"f must be finite at the fitted model, got {value}")
    explorer = _Explorer(targets, family, model, f, slack)
    fitted, others = explorer.point(explorer.start), explorer.other_optima(rng)
    ends = []
    for sign in (-1, 1):
        outermost = lambda point, sign=sign: -sign * point.value  # noqa: E731
        origins = [fitted, *sorted(others, key=outermost)[:_ORIGINS]]
        pushed = [point for origin in origins for point in explorer.pushed(origin, sign)]
        beyond = (p for p in [*others, *pushed] if sign * (p.value - value.item()) > 0)
        # The optimiser's quadrature may flatter a model, so the exact pricers have the last word.
        models = (Extreme(p.value, family.model(p.x)) for p in sorted(beyond, key=outermost))
        fitting = (each for each in models if explorer.fits(each.model))
        ends.append(next(fitting, Extreme(value.item(), model)))
    return ends[0], ends[1]


class _Explorer:
    """The models near a fit. All its runs share one compiled optimiser."""

    def __init__(
        self, targets: Targets, family: Family, model: Any, f: Callable[[Any], Any], slack: float
    ) -> None:
        self._targets, self._family, self._f = targets, family, f
        self._misfit, self._growth = targets.valuation(model).misfit, (1 + slack) ** 2
        self.start = family.point(model)
        exact = targets.valuation(family.model(self.start)).misfit
        for detail in targets.main.details:
            self._loss = self._posed(detail)
            run = self._run(self._loss, self.start, 1)
            if agree(exact, float(run.misfit), targets.main.dtype, closely=detail == "rough"):
                break
        run = self._run(self._loss, self.start, _STEPS)
        self._prior = float(run.loss / run.misfit) if run.misfit > 0 else 1.0

    def _posed(self, detail: Detail) -> Loss:
        family, objectives = self._family, self._targets.objectives(detail)
        return jax.device_put(Loss(family.coordinates, objectives, family.pulled(self.start, 0.0)))

    def _run(self, loss: Loss, x: np.ndarray, steps: Any) -> Run:
        return jax.device_get(descend(_SOLVER, loss, x, np.int32(steps)))

    def fits(self, model: Any) -> bool:
        return self._targets.valuation(model).misfit <= self._growth * self._misfit

    def point(self, x: np.ndarray) -> _Point:
        return _Point(real_array(self._f, self._family.model(x)).item(), x)

    def other_optima(self, rng: np.random.Generator) -> list[_Point]:
        """The winners of races from new starts, as far as they fit within the slack."""

        def runs(loss: Loss, x: np.ndarray, budgets: np.ndarray) -> Run:
            def one(race: int) -> Run:
                return self._run(loss, x[race, 0], budgets[race, 0])

            found = in_parallel(one, range(len(x)), worker_count())
            return jax.tree.map(lambda *a: np.stack(a)[:, None], *found)

        main = self._targets.main
        full, sample = (functools.partial(runs, x) for x in (self._loss, self._posed("sample")))
        starts = random_starts(self._family, main, self.start, _RACES * _STARTS, rng)
        plan = stages(_HEATS, full, sample, _STARTS, 1, None)
        winners, _ = search(plan, starts.reshape(_RACES, _STARTS, -1), 0, 1, False, None, main.rmse)
        good = (c for c in winners if c.misfit <= self._growth * self._misfit)
        return [point for c in good if math.isfinite((point := self.point(c.x)).value)]

    def pushed(self, origin: _Point, sign: int) -> list[_Point]:
        """The points within the slack that are met on the way to a larger `sign`·value."""
        run = self._run(self._loss, origin.x, 1)
        room = (self._growth - 1) * self._misfit * self._prior
        if not (room > 0 and np.isfinite(run.grams).all()):
            return []
        # The value is taken as linear within one push, so a pull keeps the push short.
        x, stiffness, found = origin.x, 0.5 * room, []
        gram, force, used = run.grams[1], math.nan, self._used(run)
        for _ in range(_PUSHES):
            slope = sign * self._slope(x)
            if not slope.any():
                break
            if math.isnan(force):
                reach = np.linalg.solve(gram + stiffness * np.eye(len(x)), slope)
                force = math.sqrt(room * max(1 - used, 0.1) / (slope @ reach))
            pull = self._family.pulled(x + force * slope / stiffness, math.sqrt(stiffness))
            moved = self._run(dataclasses.replace(self._loss, penalty=pull), x, _STEPS)
            used = self._used(self._run(self._loss, np.asarray(moved.x), 1))
            point = self.point(np.asarray(moved.x))
            if not math.isfinite(used + point.value):
                break
            # Near an optimum, the slack that is used grows as the square of the force.
            force *= float(np.clip(math.sqrt(_AIM / max(used, 1e-3)), 0.5, 1.5))
            x = point.x
            found += [point] if used <= 1 else []
        return found

    def _used(self, run: Run) -> float:
        """The share of the slack that the misfit has used, or the prior if that has used more."""
        ratios = run.misfit / self._misfit, run.loss / run.misfit / self._prior
        return float(np.max(ratios) - 1) / (self._growth - 1) if self._growth > 1 else math.inf

    def _slope(self, x: np.ndarray) -> np.ndarray:
        _, gradients, _ = value_and_gradients(self._f, self._family.model(x))
        slopes = jax.device_get(jax.jacfwd(self._family.model)(x))
        pairs = zip(jax.tree.leaves(gradients), jax.tree.leaves(slopes), strict=True)
        return np.sum([gradient.ravel() @ own.reshape(-1, len(x)) for gradient, own in pairs], 0)
