"""The course of one fit: pose, race, refine until the exact prices agree, conclude.

The optimiser does not see exact prices. It sees a quadrature on fixed nodes, and a smile of many
quotes condensed to a few. That is quick, but may be wrong where the fit ends, so the winner of the
race is valued again by the public pricers.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from .._runtime.threads import worker_count
from .choices import Choices
from .diagnostics import plausibility
from .diagnostics.findings import findings
from .fit import Fit
from .loss import Loss, agree
from .optimisers import batches
from .optimisers.run import descend
from .optimisers.search import Candidate, Descend, Progress, Race, search, stages
from .posing import FitProblem, pose
from .targets.combined import Targets, Valuation

# A sum has many more local optima, and its starts need more steps before the best stands out.
_RACE_OF_SUMS = Race(((1.0, 20), (0.4, 30), (0.2, 70)), ((0.1, 15),), 600)
# An error of a thousandth of a vol point counts as converged. Under a prior, a fit to flat vols
# would otherwise creep towards Q = 0 for ever.
_EXACT = 1e-3**2


class Trial(NamedTuple):
    """A problem, and the best point found for it so far."""

    problem: FitProblem
    best: Candidate
    steps: int  # Over all starts
    choice: str | None = None  # Why an automatic fit chose this problem

    def model(self) -> Any:
        return self.problem.family.model(self.best.x)


def best_trial(targets: Targets, choices: Choices, progress: Progress | None = None) -> Trial:
    """The winner of the race for the one model that `choices` describe."""
    return race([pose(targets, choices)], progress=progress)[0]


def race(
    problems: Sequence[FitProblem],
    devices: Sequence[Any] | None = None,
    progress: Progress | None = None,
) -> list[Trial]:
    """The best start of one problem, or on `devices` of several with the same options and shapes.

    The starts compete in heats, on a sample of the data if there is one. The best runs to the end.
    """
    first, starts = problems[0], np.array([problem.family.starts for problem in problems])
    samples = [problem.sample_loss for problem in problems if problem.sample_loss is not None]
    batched = devices is not None or (starts.shape[1] > 1 and batches.in_lockstep())

    def runner(losses: list[Loss]) -> Descend:
        if batched:
            return batches.together(first.solver, losses, starts.shape[1], devices)
        return lambda x, budgets: jax.tree.map(
            lambda a: np.asarray(a)[None, None],
            descend(first.solver, losses[0], x[0, 0], budgets[0, 0]),
        )

    challengers = first.family.challengers
    plan = stages(
        _heats(first),
        runner([problem.loss for problem in problems]),
        runner(samples) if samples else None,
        starts.shape[1] - challengers,
        first.solver.effort,
        first.max_steps,
    )
    best, steps = search(
        plan, starts, challengers, worker_count(), batched, progress, first.targets.main.rmse
    )
    return list(map(Trial, problems, best, steps.tolist()))


def is_misled(trial: Trial) -> bool:
    """Whether the coarse quadrature was so far off that it may have picked the wrong start."""
    problem = trial.problem
    if problem.detail != "rough":
        return False
    # A run of one step only values its start.
    run = descend(problem.solver, problem.at("all").loss, trial.best.x, np.int32(1))
    return not _rank_alike(float(run.misfit), trial.best.misfit)


def race_again(trial: Trial) -> Trial:
    """The race of a trial that `is_misled`, on the full quadrature."""
    (found,) = race([trial.problem.at("all")])
    return found._replace(steps=trial.steps + found.steps, choice=trial.choice)


def refine(trial: Trial) -> tuple[Trial, Valuation]:
    """The trial on the first quadrature that agrees with the exact prices, and those prices."""
    targets = trial.problem.targets
    if not math.isfinite(trial.best.loss):
        raise ValueError("no start gave finite prices: check the quotes, or try another start")
    exact, details = targets.valuation(trial.model()), targets.main.details
    if not _rank_alike(exact.misfit, trial.best.misfit) and is_misled(trial):
        trial = race_again(trial)
        exact = targets.valuation(trial.model())
    for detail in details[details.index(trial.problem.detail) + 1 :]:
        if agree(exact.misfit, trial.best.misfit, targets.main.dtype, closely=detail == "all"):
            break
        problem = trial.problem.at(detail)
        trial = _continued(trial, problem, trial.best.x)
        exact = targets.valuation(trial.model())
    return trial, exact


def with_part_clocks(trial: Trial) -> Trial:
    """A trial with one clock, continued with a clock for each part."""
    problem = trial.problem.with_part_clocks(trial.best.x[None])
    if problem.family is trial.problem.family:
        return trial
    x, coarsest = problem.family.starts[0], problem.targets.main.details[0]
    if problem.detail != coarsest:
        # The run is long, so it goes back to the coarse quadrature if that is about right here.
        coarse = problem.at(coarsest)
        misfit = float(descend(coarse.solver, coarse.loss, x, np.int32(1)).misfit)
        problem = coarse if _rank_alike(misfit, trial.best.misfit) else problem
    choice = trial.choice and f"{trial.choice}. Each part then got its own clock"
    return _continued(trial._replace(choice=choice), problem, x)


def _continued(trial: Trial, problem: FitProblem, x: np.ndarray) -> Trial:
    """The trial after a further run on another problem, or as it was if that run fails."""
    budget = np.int32(_heats(problem).final_steps(problem.solver.effort, problem.max_steps))
    run = jax.device_get(descend(problem.solver, problem.loss, x, budget))
    if not np.isfinite(run.loss):
        return trial
    # A coarser quadrature may have understated the misfit, so raise its history to the new value.
    earlier = np.maximum(trial.best.history, run.history[0])
    best = Candidate(run.x, history=tuple(earlier.tolist()))
    best.record(run)
    return trial._replace(problem=problem, best=best, steps=trial.steps + int(run.steps))


def conclude(trial: Trial, exact: Valuation) -> Fit:
    """The `Fit`, with every reason to doubt it."""
    targets, models, best = trial.problem.targets, trial.problem.family, trial.best
    main, model, doubts = targets.main, exact.model, list(targets.doubts)
    sound = targets.without(targets.outliers(exact.fitted))
    if not agree(exact.misfit, best.misfit, main.dtype):
        doubts.append(
            f"the optimiser saw an error of {main.rmse(best.misfit):.4g} where exact prices give "
            f"{main.rmse(exact.misfit):.4g}, so the fit may not be the best. The usual cause is "
            "quotes worth less than 1e-9 of the forward, or for the VIX 1e-5 of the future."
        )
    for target, fitted in zip(targets.every, exact.fitted, strict=True):
        doubts += target.doubts(fitted)
    doubts += plausibility.doubts(model, sound.main, models)
    found = findings(sound, targets.left_out, exact)
    return Fit(
        model=model,
        fitted=exact.fitted[0],
        converged=best.converged or (models.penalty is not None and exact.misfit < _EXACT),
        steps=trial.steps,
        history=np.array([main.rmse(each) for each in best.history]),
        gindikin_binds=models.gindikin_binds(model),
        arbitrage=None if models.gindikin else main.arbitrage(model),
        warnings=(*doubts, *found.warnings),
        _target=main,
        _family=models,
        limits=tuple(models.binding(model)),
        choice=trial.choice,
        findings=found,
        _others=tuple(zip(targets.others, exact.fitted[1:], strict=True)),
    )


def _heats(problem: FitProblem) -> Race:
    return _RACE_OF_SUMS if problem.family.is_sum else Race()


def _rank_alike(misfit: float, rough: float) -> bool:
    """Whether a rough misfit is near enough the true one to have chosen among starts or models."""
    return math.isclose(misfit, rough, rel_tol=0.01, abs_tol=1e-4)  # 1e-4 is 0.01 vol points.
