"""The automatic fit: the best true process that the quotes can carry."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterable

from . import driver
from .choices import Choices
from .diagnostics import plausibility
from .diagnostics.summary import counted
from .driver import Trial
from .optimisers.search import Progress
from .posing import FitProblem, pose
from .targets.base import MainTarget, Structure
from .targets.combined import Targets

_TIE = 1.002  # Misfits within this factor are equal.


def candidates(targets: Targets, choices: Choices) -> list[Choices]:
    """The options of each fit to try."""
    if choices.start is not None:
        return [choices]
    return _with(choices, targets.main.structures(joint=bool(targets.others)))


def _with(choices: Choices, structures: Iterable[Structure]) -> list[Choices]:
    """What the user chose holds in every structure."""
    merged = (
        Structure(choices.d or d, choices.jumps or jumps, choices.clock or clock)
        for d, jumps, clock in structures
    )
    return [dataclasses.replace(choices, **each._asdict()) for each in dict.fromkeys(merged)]


def best_trial(targets: Targets, choices: Choices, progress: Progress | None = None) -> Trial:
    """The winner among several models."""
    main, options = targets.main, candidates(targets, choices)
    # The largest model must take the user's options, and says why if it does not.
    trials = _raced([*_posed(targets, options[:-1]), pose(targets, options[-1])], progress)
    heston, bar = _heston(targets, choices), math.inf
    if heston is not None or len(trials) > 1:
        trials = list(map(_comparable, trials))
    if heston is not None:
        bar = heston.best.misfit
        if plausibility.is_plausible(heston.model(), main):
            trials.insert(0, heston)
        elif not any(t.best.misfit <= _TIE * bar and _spare(t) > 0 for t in trials):
            # Heston's model reached this term structure only with implausible parameters, so try
            # it under the prior, and on a clock.
            structures = Structure(1), Structure(1, False, len(main.expiries) > 1)
            tried = {(own.d, own.jumps, own.clock) for own in options}
            more = _with(choices, (each for each in structures if each not in tried))
            trials += map(_comparable, _raced(_posed(targets, more)))
    if not trials:
        raise ValueError("no start gave finite prices: check the quotes")
    eligible = [trial for trial in trials if trial.best.misfit <= _TIE * bar + 1e-12]
    chosen = min(eligible or trials, key=_predicted_misfit)
    choice = _explanation(trials, chosen)
    if not eligible:
        closer = _in_words(bar, main)
        choice += f". Heston's model reaches {closer} only with implausible parameters"
    return chosen._replace(steps=sum(trial.steps for trial in trials), choice=choice)


def _posed(targets: Targets, options: list[Choices]) -> list[FitProblem]:
    """The problems, less those whose model lacks a parameter that the user freezes or bounds."""
    problems = []
    for own in options:
        with contextlib.suppress(ValueError):
            problems.append(pose(targets, own))
    return problems


def _raced(problems: list[FitProblem], progress: Progress | None = None) -> list[Trial]:
    """The trials whose loss is finite. Each problem takes an equal share of the progress."""

    def share(number: int, done: int, total: int, rmse: float) -> None:
        if progress is not None:
            progress(100 * number + 100 * done // total, 100 * len(problems), rmse)

    trials = (
        driver.race([problem], progress=functools.partial(share, number))[0]
        for number, problem in enumerate(problems)
    )
    return [trial for trial in trials if math.isfinite(trial.best.loss)]


def _comparable(trial: Trial) -> Trial:
    """The trial, with a misfit that is accurate enough to be compared with another's."""
    return driver.race_again(trial) if driver.is_misled(trial) else trial


def _heston(targets: Targets, choices: Choices) -> Trial | None:
    """Heston's plain least-squares fit, which no automatic fit should be worse than."""
    shaped = choices.d or choices.jumps or choices.clock or choices.start is not None
    if shaped or targets.others or not targets.main.has_baseline:
        return None
    seed = 0 if choices.starts is None else choices.seed
    plain = dataclasses.replace(choices, auto=False, d=1, seed=seed)
    return next(map(_comparable, _raced(_posed(targets, [plain]))), None)


def _spare(trial: Trial) -> float:
    """The share of the quotes that the parameters do not use up.

    Each parameter counts 1.4 times, because generalised cross-validation tends to overfit.
    """
    freedom, clock = trial.best.freedom(), trial.problem.family.coordinates.clock
    if math.isnan(freedom):  # An optax optimiser does not tell, so every free number counts.
        freedom = len(trial.best.x) - (
            0 if clock is None else clock.count * int((~clock.used).sum())
        )
    return 1 - 1.4 * freedom / trial.problem.targets.main.count


def _predicted_misfit(trial: Trial) -> float:
    """The misfit to expect on quotes left out, by generalised cross-validation."""
    spare = _spare(trial)
    # Below a hundredth of a vol point, no model is better than another.
    return (trial.best.misfit + 1e-4) / spare**2 if spare > 0 else math.inf


def _in_words(misfit: float, target: MainTarget) -> str:
    unit = target.unit if target.error == "vol" else "% of the forward"
    return f"{round(target.factor * target.rmse(misfit), 6):.3g} {unit}"


def _explanation(trials: list[Trial], chosen: Trial) -> str:
    def name(trial: Trial) -> str:
        coordinates = trial.problem.family.coordinates
        if coordinates.clock is None:
            return coordinates.template.title()
        several = coordinates.clock.count > 1
        return f"{coordinates.template.title()}, on {'several clocks' if several else 'a clock'}"

    main = chosen.problem.targets.main
    others = [
        f"{name(trial)} ({_in_words(trial.best.misfit, main)})"
        for trial in trials
        if name(trial) != name(chosen)
    ]
    dates = "1 expiry" if len(main.expiries) == 1 else f"{len(main.expiries)} expiries"
    text = f"{name(chosen)}, for {counted(main.count)} at {dates}"
    if all(_spare(trial) <= 0 for trial in trials):
        return f"{text}. That is too few to determine it, or to compare it with others"
    return text + (
        f". It should predict other quotes better than {' or '.join(others)}" if others else ""
    )
