"""One set of options, applied to any surface: its key, its fit and its row."""

import dataclasses
import datetime
import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from .._calibration import auto, driver
from .._calibration.calibrate import fitted
from .._calibration.choices import Choices
from .._calibration.family import Family, family, limits
from .._calibration.fit import Fit
from .._calibration.optimisers import batches
from .._calibration.posing import FitProblem, pose, solver_for
from .._calibration.targets.combined import Targets, targets
from .._market.quotes import Quotes
from .._numerics import checks
from .._warnings import AccuracyWarning
from . import fit_table, labels
from .fit_table import FitRow


class Task(NamedTuple):
    """A surface to fit. It has a `problem` if it may share a batch with others of its `shape`."""

    key: str
    targets: Targets
    problem: FitProblem | None

    @property
    def shape(self) -> Any:
        """What tasks must share to be stacked."""
        problem = self.problem
        leaves, structure = jax.tree.flatten(problem and (problem.loss, problem.sample_loss))
        return structure, tuple(np.shape(leaf) for leaf in leaves)


class Recipe:
    """The options of `calibrate`, checked once. Their `weights` may be a function of the quotes.

    Attributes:
        choices: The options, less such a function.
        label: Text that differs whenever the options could change a fit.
        columns: The table's optional columns, as far as they are known before any fit.
        batch_size: How many surfaces are best fitted at once.
    """

    def __init__(self, choices: Choices, follow: bool = False) -> None:
        self._weights = weights = choices.weights
        if callable(weights):
            choices = dataclasses.replace(choices, weights=None)
        elif weights is not None and not (isinstance(weights, str) and weights == "spread"):
            raise ValueError(
                "weights must be a function from Quotes to weights, or 'spread', "
                f"got {weights!r:.40}"
            )
        solver = solver_for(choices.optimizer)
        self.choices = choices
        in_stages = choices.auto or choices.clock == "parts" or choices.resists_outliers
        self.batch_size = 1 if in_stages or follow else batches.batch_size()
        # In a history the pull is towards the day before, so it needs no start.
        models = _any_family(dataclasses.replace(choices, pull=0.0) if follow else choices)
        if choices.optimizer is not None:  # Refuse one that cannot be used, before any fit.
            jax.eval_shape(solver.init, models.starts[0])
        self._limits, dtype = models.limits or {}, checks.float_dtype()
        self.columns = fit_table.parameter_columns(models.coordinates.template)
        if labels.fits_format_1(choices) and not follow:
            self._format, self.label = (
                fit_table.FORMAT_1,
                labels.of_format_1(choices, models, dtype),
            )
        else:
            self._format, self.label = (
                fit_table.FORMAT_2,
                labels.of_format_2(choices, follow, dtype),
            )
            several = getattr(models.coordinates.clock, "count", 1) > 1
            known = [] if in_stages or several else self.columns
            history = fit_table.HISTORY if follow else ()
            self.columns = [*fit_table.DETAILS, *history, *known, fit_table.MODEL]

    def adopt_released_label(self, saved: list[str]) -> None:
        """Continue a table that an earlier release began, which labelled optimisers differently."""
        optimizer = self.choices.optimizer
        if optimizer is not None and saved and self.label not in saved:
            released = labels.as_released(self.label, optimizer, checks.float_dtype())
            self.label = released if released in saved else self.label

    def is_finished(self, row: FitRow) -> bool:
        """Whether a saved fit stands. Release 0.1.0 put no limits on jumps, and was wrong there."""
        return self._format != fit_table.FORMAT_1 or not limits.broken(self._limits, row)

    def target(self, quotes: Quotes, *more: str) -> tuple[Targets, str]:
        """What to fit, and a key made of all that decides its row, including `more`."""
        weights = self._weights(quotes) if callable(self._weights) else self._weights
        found = targets(quotes, dataclasses.replace(self.choices, weights=weights))
        quotes, weight = found.main.data, found.main.weight
        arrays = quotes.strike, quotes.maturity, quotes.forward, quotes.implied_vol, weight
        digest = labels.digest(self.label, quotes.name, *arrays, *more)
        return found, fit_table.key(quotes.date, digest)

    def task(self, found: Targets, key: str) -> Task:
        return Task(key, found, pose(found, self.choices) if self.batch_size > 1 else None)

    def fit(self, batch: list[Task]) -> Iterator[FitRow]:
        """The rows of tasks of one shape."""
        fits: list[Callable[[], Fit]]
        fits = [functools.partial(fitted, task.targets, self.choices) for task in batch]
        if problems := [task.problem for task in batch if task.problem]:
            try:
                trials = driver.race(problems, jax.local_devices())
                fits = [lambda t=trial: driver.conclude(*driver.refine(t)) for trial in trials]
            except jax.errors.JaxRuntimeError as error:  # Out of memory, as a rule
                warnings.warn(f"A batch failed and is fitted one by one: {error}", stacklevel=2)
        for task, fit in zip(batch, fits, strict=True):
            try:
                yield self.row(task.key, with_warnings(fit))
            except Exception as error:
                quotes = task.targets.main.data
                yield self.failure(quotes.name, quotes.date, error)

    def row(self, key: str, fit: Fit) -> FitRow:
        return fit_table.fitted(fit, self._format) | self._origin(key)

    def failure(self, name: str, date: datetime.date | None, error: Exception) -> FitRow:
        message = str(error) if isinstance(error, ValueError) else repr(error)
        key = fit_table.key(date, labels.digest(self.label, name, message))
        return {"name": name, "status": "failed", "message": message} | self._origin(key)

    def _origin(self, key: str) -> FitRow:
        return {"options": self.label, "key": key, "format": self._format}


def with_warnings(make: Callable[[], Fit]) -> Fit:
    """A fit whose `warnings` include those that the pricers gave while it was made."""
    with warnings.catch_warnings(record=True, action="always", category=AccuracyWarning) as met:
        fit = make()
    doubts = (str(one.message) for one in met if one.category is AccuracyWarning)
    return dataclasses.replace(fit, warnings=(*fit.warnings, *doubts))


def _any_family(choices: Choices) -> Family:
    """The models that the options give for some plain surface. If none does, they are at fault.

    An automatic fit has more parts for more quotes, and `frozen` or `bounds` may name those.
    """
    choices, refusals = dataclasses.replace(choices, weights=None), []
    for strikes in (1, 4, 12, 100) if choices.auto else (1,):
        quotes = Quotes(np.linspace(1, 1.1, strikes)[:, None], [0.5, 1, 2], 0.2)
        found = targets(quotes, choices)
        for own in auto.candidates(found, choices) if choices.auto else [choices]:
            try:
                return family(found, own)
            except ValueError as error:
                refusals.append(error)
    raise refusals[-1]
