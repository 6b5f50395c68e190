"""The course of one fit: pose the problem, race the starts, and check the winner.

The starts race in heats, which on a large surface see only 12 of its expiries, and the best runs to
the end. An optax optimiser gets six times the steps. A step is one grid of the transform and one
product with fixed quadrature weights, and a smile of many quotes is first condensed to 24 by
Gauss's rule for its strikes. So the final loss is checked against the adaptive pricer. If they
differ, the fit goes on with more nodes, then with every quote, and warns if they still do. If they
differ much, the race itself is run again with more nodes.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from .._runtime.programs import wait_for_tracing
from .._runtime.threads import while_waiting, worker_count
from . import arbitrage, plausibility
from .choices import Choices
from .coordinates import prefixes
from .family import Family, family
from .fit import Fit
from .loss import Loss
from .optimisers import batches
from .optimisers.levenberg_marquardt import LevenbergMarquardt
from .optimisers.run import descend
from .optimisers.search import Candidate, Descend, Progress, Race, search, stages
from .targets.base import Detail
from .targets.combined import Targets

# A sum has many more local optima, and its starts take longer to show their worth.
_RACE_OF_SUMS = Race(((1.0, 20), (0.4, 30), (0.2, 70)), ((0.1, 15),), 600)
# Sums, and automatic fits to few quotes, have valleys so long that the last gain is not worth it.
_QUICK_STALL = 2e-3
# A misfit of a thousandth of a vol point leaves nothing to gain. Under a prior, a fit to flat vols
# creeps on below it for ever, towards Q = 0.
_EXACT = 1e-3**2
_COMPILING = 1.0  # A first run that takes more seconds than this is waiting for the compiler.
_FINER: dict[Detail, tuple[Detail, ...]] = {"rough": ("all", "fine"), "all": ("fine",)}


class Job(NamedTuple):
    """One family of models, to be fitted to one set of targets."""

    targets: Targets
    family: Family
    loss: Loss
    sample_loss: Loss | None  # A cheaper stand-in, on which several starts compete
    solver: Any
    max_steps: int | None
    detail: Detail  # That of `loss`


class Outcome(NamedTuple):
    best: Candidate
    steps: int  # Over all starts


def solver_for(optimizer: Any, quick: bool = False) -> Any:
    if optimizer is None:
        return LevenbergMarquardt(stall=_QUICK_STALL) if quick else LevenbergMarquardt()
    from .optimisers.gradient import Gradient  # Importing optax takes a while.

    return Gradient(optimizer)


def pose(targets: Targets, choices: Choices) -> Job:
    models = family(targets, choices)
    solver = solver_for(choices.optimizer, models.is_sum or choices.auto)
    # One short run on few data gains too little from a coarse quadrature to risk a second run.
    detail = "rough" if len(models.starts) > 1 or targets.main.is_large else "all"
    objectives = solver.prepared(targets.objectives(detail))
    loss = jax.device_put(Loss(models.coordinates, objectives, models.penalty))
    sample = None
    if len(models.starts) > 1 and (targets.main.is_large or models.is_sum):
        objectives = solver.prepared(targets.objectives("sample"))
        sample = dataclasses.replace(loss, objectives=objectives)
    return Job(targets, models, loss, sample, solver, choices.max_steps, detail)


def alone(solver: Any, losses: Sequence[Loss]) -> Descend:
    """`descend` for a batch of one."""

    def run(x: np.ndarray, budgets: np.ndarray) -> Any:
        found = descend(solver, losses[0], x[0, 0], budgets[0, 0])
        return jax.tree.map(lambda a: np.asarray(a)[None, None], found)

    return run


def race(
    jobs: Sequence[Job], devices: Sequence[Any] | None = None, progress: Progress | None = None
) -> list[Outcome]:
    """The best point of one job, or on `devices` of several with the same options and shapes."""
    first, starts = jobs[0], np.array([job.family.starts for job in jobs])
    samples = [job.sample_loss for job in jobs if job.sample_loss is not None]
    batched = devices is not None or (starts.shape[1] > 1 and batches.in_lockstep())

    def runner(losses: list[Loss]) -> Descend:
        if batched:
            return batches.together(first.solver, losses, starts.shape[1], devices)
        return alone(first.solver, losses)

    plan = stages(
        _RACE_OF_SUMS if first.family.is_sum else Race(),
        runner([job.loss for job in jobs]),
        runner(samples) if samples else None,
        starts.shape[1] - first.family.challengers,
        first.solver.effort,
        first.max_steps,
    )
    best, steps = search(plan, starts, first.family.challengers, progress, worker_count(), batched)
    return list(map(Outcome, best, steps.tolist()))


def race_alone(job: Job, progress: Progress | None = None) -> Outcome:
    """`race` for one job. While its optimiser compiles, so do the pricers that `conclude` needs."""

    def rehearse() -> None:
        wait_for_tracing()
        job.targets.main.rehearse(job.family.model(job.family.starts[0]))

    with while_waiting(rehearse, _COMPILING) as call_off:

        def report(done: int, total: int, misfit: float) -> None:
            call_off()
            if progress is not None:
                progress(done, total, misfit)

        return race([job], progress=report)[0]


def continued(job: Job, outcome: Outcome, loss: Loss) -> Outcome:
    """One more run from the best point, on another loss. It is dropped if that is not finite."""
    models = job.family._replace(starts=outcome.best.x[None], challengers=0)
    ((best, steps),) = race([job._replace(family=models, loss=loss, sample_loss=None)])
    if not math.isfinite(best.loss):
        return outcome
    # What the first loss showed below the new one's start was its own error.
    earlier = (max(misfit, best.history[0]) for misfit in outcome.best.history)
    best.history = *earlier, *best.history
    return Outcome(best, outcome.steps + steps)


def refined(job: Job, detail: Detail = "all") -> Job:
    """The job on a finer quadrature."""
    objectives = job.solver.prepared(job.targets.objectives(detail))
    return job._replace(loss=dataclasses.replace(job.loss, objectives=objectives), detail=detail)


def confirmed(job: Job, outcome: Outcome) -> tuple[Job, Outcome]:
    """The outcome, if the full quadrature bears out its misfit. If not, that of a race on it."""
    if job.detail != "rough":
        return job, outcome
    finer = refined(job)
    # A run's first step only values its start.
    misfit = float(descend(job.solver, finer.loss, outcome.best.x, np.int32(1)).misfit)
    if _rank_alike(misfit, outcome.best.misfit):
        return job, outcome
    ((best, steps),) = race([finer])
    return finer, Outcome(best, outcome.steps + steps)


def conclude(job: Job, outcome: Outcome) -> Fit:
    """Value the winner with the public pricers, and check the optimiser's own figure by them."""
    targets, models, main = job.targets, job.family, job.targets.main
    if not math.isfinite(outcome.best.loss):
        raise ValueError("no start gave finite prices: check the quotes, or try another start")
    model = models.model(outcome.best.x)
    fitted, misfit = targets.value(model)
    if not _rank_alike(misfit, outcome.best.misfit) and main.takes_sums:
        job, outcome = confirmed(job, outcome)
        model = models.model(outcome.best.x)
        fitted, misfit = targets.value(model)
    for detail in _FINER[job.detail] if main.takes_sums else ():
        # The fixed nodes, or the condensed strikes, may be too few where the fit has ended.
        if _agree(misfit, outcome.best.misfit, main.dtype, closely=detail == "all"):
            break
        outcome = continued(job, outcome, refined(job, detail).loss)
        model = models.model(outcome.best.x)
        fitted, misfit = targets.value(model)

    best, doubts = outcome.best, list(targets.doubts)
    if not _agree(misfit, best.misfit, main.dtype):
        doubts.append(
            f"the optimiser saw an error of {main.rmse(best.misfit):.4g} where exact prices give "
            f"{main.rmse(misfit):.4g}, so the fit may not be the best. The usual cause is quotes "
            "worth less than 1e-9 of the forward, or for the VIX 1e-5 of the future."
        )
    for target, own in zip(targets.every, fitted, strict=True):
        doubts += target.doubts(own)
    doubts += plausibility.doubts(model, main, models)
    scan = None
    if not models.gindikin and main.takes_sums:
        scan = arbitrage.scan(model, main)
    return Fit(
        model=model,
        fitted=fitted[0],
        converged=best.converged or (models.penalty is not None and misfit < _EXACT),
        steps=outcome.steps,
        history=np.array([main.rmse(each) for each in best.history]),
        gindikin_binds=_gindikin_binds(model, models),
        arbitrage=scan,
        warnings=tuple(doubts),
        _target=main,
        _family=models,
        limits=tuple(models.binding(model)),
        _others=tuple(zip(targets.others, fitted[1:], strict=True)),
    )


def _gindikin_binds(model: Any, models: Family) -> bool:
    processes = (part.process for part, _ in model.components())
    return models.gindikin and any(
        process.d > 1
        and f"{prefix}alpha" not in models.frozen
        and float(process.alpha) < process.d - 1 + 1e-2
        for prefix, process in zip(prefixes(model), processes, strict=True)
    )


def _rank_alike(misfit: float, rough: float) -> bool:
    """Whether a rough misfit is near enough the true one to have chosen among starts or models."""
    return math.isclose(misfit, rough, rel_tol=0.01, abs_tol=1e-4)  # 1e-4 is 0.01 vol points.


def _agree(exact: float, seen: float, dtype: np.dtype, closely: bool = False) -> bool:
    """Whether two misfits give nearly the same root mean squared error.

    To agree `closely` they must do so however small they are, as they are for data without noise.
    """
    slack, floor = (1e-3, 1e-4 if closely else 1) if dtype == np.float64 else (5e-2, 1)
    return abs(math.sqrt(exact) - math.sqrt(seen)) <= slack * (floor + math.sqrt(seen))
