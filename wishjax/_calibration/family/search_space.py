"""The models among which a fit searches."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._models import meanings
from ..._numerics import checks
from ..._numerics.parameters import Values, parameters, rebuilt, with_parameters
from ..._runtime.programs import program
from .. import part_clocks
from ..charts import Stable
from ..coordinates import Coordinates, prefixes
from . import gauge, knots, limits
from .limits import CLOCK, Limit
from .penalty import Penalty


class Family(NamedTuple):
    coordinates: Coordinates
    starts: np.ndarray  # One row of coordinates for each
    gindikin: bool
    frozen: frozenset[str]
    penalty: Penalty | None = None
    limits: dict[str, Limit] | None = None
    challengers: int = 0  # This many of the last starts win the race only with a clear lead.

    @property
    def held(self) -> frozenset[str]:
        """The parameters that no rotation may change."""
        return self.frozen | (self.limits or {}).keys()

    @property
    def is_automatic(self) -> bool:
        """Only an automatic fit is kept near the vols of the shortest and the longest quotes."""
        return self.penalty is not None and self.penalty.end_levels is not None

    @property
    def is_sum(self) -> bool:
        return len(self.coordinates.template.components()) > 1

    def traced_model(self, x: Any) -> Any:
        """The model at any coordinates, unchecked."""
        (groups, rest), clock = self.coordinates.split(x), self.coordinates.clock
        model = self.coordinates.unclocked(groups)
        return model if clock is None else clock.driving(model, clock.rates(rest)[:, : clock.size])

    def model(self, x: Any) -> Any:
        """The checked model at x, in its canonical rotation. For a traced x it has derivatives."""
        coordinates, clock = self.coordinates, self.coordinates.clock
        rotations = gauge.free_rotations(coordinates.template, self.held)
        form = _Form(rotations, self.gindikin, 0 if clock is None else clock.size)
        if checks.is_traced(x) or checks.is_staging():
            return _traced_model(form, coordinates, x)
        values = jax.tree.map(lambda a: np.asarray(a, float), _decoded(coordinates, x))
        return _assembled(form, coordinates, *values)

    def pulled(self, point: np.ndarray, pull: float) -> Penalty:
        """The `penalty` with pull²·|x − point|² in place of any pull that it has."""
        anchor: Any = point, np.full_like(point, pull)
        if self.penalty is None:
            return Penalty(np.zeros((), point.dtype), {}, None, None, anchor, {})  # pyright: ignore[reportArgumentType]
        return dataclasses.replace(self.penalty, anchor=anchor)

    def unclocked(self, model: Any) -> Any:
        """A fitted model without its fitted clocks. Its parameters have the template's names."""
        if (clock := self.coordinates.clock) is None:
            return model
        if clock.count == 1:
            return model.model
        return part_clocks.disassembled(model, self.coordinates.template)

    def with_part_clocks(self, points: np.ndarray) -> "Family":
        """The family with a clock for each part in place of its one, starting from these points.

        It is the same family if it has such clocks, or no fitted clock, or a single part.
        """
        clock, count = self.coordinates.clock, part_clocks.count(self.coordinates.template)
        if clock is None or clock.count == count:
            return self
        expiries, limit = np.asarray(clock.times[clock.used]), (self.limits or {}).get(CLOCK)
        several = knots.fitted_clock(expiries, limit, points.dtype, count)
        own, rest = np.split(points, [-len(clock.times)], axis=1)
        rest = [several.encode(np.asarray(clock.rates(x))) for x in rest]
        starts, penalty = np.hstack([own, rest]).astype(points.dtype), self.penalty
        if penalty is not None and penalty.anchor is not None:  # No clock is pulled.
            anchor = tuple(np.pad(x, (0, starts.shape[1] - len(x))) for x in penalty.anchor)
            penalty = dataclasses.replace(penalty, anchor=anchor)
        coordinates = dataclasses.replace(self.coordinates, clock=several)
        return self._replace(coordinates=coordinates, starts=starts, penalty=penalty, challengers=0)

    def point(self, model: Any) -> np.ndarray:
        """The coordinates of a fitted model, or of one just inside the boundaries that it is on."""
        values = {name: np.asarray(x, float) for name, x in self.bounded_values(model).items()}
        rates = 1.0 if self.coordinates.clock is None else self.rates(model)
        return self.coordinates.encode(values, rates).astype(model.dtype)

    def rates(self, model: Any) -> np.ndarray:
        """A fitted model's rates as `FittedClock.rates` gives them, with the spare knots."""
        clock: Any = self.coordinates.clock
        rates = np.ones((clock.count, len(clock.times)))
        rates[:, np.asarray(clock.used)] = self.bounded_values(model)[CLOCK]
        return rates

    def bounded_values(self, model: Any) -> Values:
        """What `limits` apply to: a fitted model's parameters, and a row for each clock's rates."""
        if (clock := self.coordinates.clock) is None:
            return parameters(model)
        clocked = [model] if clock.count == 1 else model.parts
        rates = [np.diff(c.readings, prepend=0) / np.diff(c.times, prepend=0) for c in clocked]
        return parameters(self.unclocked(model)) | {CLOCK: np.array(rates)}

    def gindikin_binds(self, model: Any) -> bool:
        """Whether some free alpha of a fitted model presses against d − 1."""
        model = self.unclocked(model)
        processes = (part.process for part, _ in model.components())
        return self.gindikin and any(
            process.d > 1
            and f"{prefix}alpha" not in self.frozen
            and float(process.alpha) < process.d - 1 + 1e-2
            for prefix, process in zip(prefixes(model), processes, strict=True)
        )

    def binding(self, model: Any) -> list[str]:
        """The limits that a fitted model presses against, in words."""
        charts = dict(self.coordinates.charts)
        units = {name: chart.unit for name, chart in charts.items()} | {CLOCK: 1.0}
        found = limits.binding(self.limits or {}, self.bounded_values(model), units)
        model = self.unclocked(model)
        for prefix, (part, _) in zip(prefixes(model), model.components(), strict=True):
            slowest = meanings.speeds(part.process)[-1]
            chart = charts.get(f"{prefix}M")
            if isinstance(chart, Stable) and slowest < 1.02 * 2 * chart.margin:
                found.append(f"{prefix}M: mean reversion >= {2 * chart.margin:g} a year")
        return found


class _Form(NamedTuple):
    """What fixes the structure of a fitted model. Fits of one form share their compiled code."""

    rotations: tuple[tuple[bool, bool], ...]
    gindikin: bool
    knots: int


def _assembled(form: _Form, coordinates: Coordinates, values: Values, rates: Any) -> Any:
    template, clock = coordinates.template, coordinates.clock
    values = gauge.canonical(template, values, form.rotations)
    values = {name: value.astype(template.dtype) for name, value in values.items()}
    model = rebuilt(with_parameters(template, values), gindikin=form.gindikin)
    return model if clock is None else clock.driving(model, rates[:, : form.knots])


@functools.partial(jax.jit, static_argnums=0)
def _traced_model(form: _Form, coordinates: Coordinates, x: Any) -> Any:
    return _assembled(form, coordinates, *_decoded(coordinates, x))


@program
def _decoded(coordinates: Coordinates, x: Any) -> tuple[Values, Any]:
    groups, rest = coordinates.split(x)
    rates = coordinates.clock and coordinates.clock.rates(rest)
    return parameters(coordinates.unclocked(groups)), rates
