"""The models among which a fit searches."""

from typing import Any, NamedTuple

import jax
import numpy as np

from ..._models import meanings
from ..._models.clocked import Clocked
from ..._numerics.parameters import Values, parameters, rebuilt, with_parameters
from ..._runtime.programs import program
from ..charts import Stable
from ..coordinates import Coordinates, prefixes
from . import gauge, limits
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
        """The model at any coordinates, unchecked and with the clock's spare knots."""
        model, clock = self.coordinates.at(x)
        return Clocked(model, *clock.maps[0]) if clock.maps else model

    def model(self, x: Any) -> Any:
        """The checked model at concrete coordinates, in its canonical rotation."""
        template, fitted = self.coordinates.template, self.coordinates.clock
        values, rates = jax.tree.map(lambda a: np.asarray(a, float), _decoded(self.coordinates, x))
        values = gauge.canonical(template, values, self.held)
        values = {name: value.astype(template.dtype) for name, value in values.items()}
        model = rebuilt(with_parameters(template, values), gindikin=self.gindikin)
        if fitted is None:
            return model
        times = np.asarray(fitted.times)[np.asarray(fitted.used)]
        return Clocked(model, times, np.cumsum(rates[: len(times)] * np.diff(times, prepend=0)))

    def point(self, model: Any) -> np.ndarray:
        """The coordinates of a fitted model, or of one just inside the boundaries that it is on."""
        values = {name: np.asarray(x, float) for name, x in self.bounded_values(model).items()}
        rates = 1.0
        if (clock := self.coordinates.clock) is not None:
            rates = np.resize(values.pop(CLOCK), clock.times.shape)
        return self.coordinates.encode(values, rates).astype(model.dtype)

    def bounded_values(self, model: Any) -> Values:
        """What `limits` apply to: a fitted model's parameters, and its clock's rates."""
        if self.coordinates.clock is None:
            return parameters(model)
        rates = np.diff(model.readings, prepend=0) / np.diff(model.times, prepend=0)
        return parameters(model.model) | {CLOCK: rates}

    def gindikin_binds(self, model: Any) -> bool:
        """Whether some free alpha of a fitted model presses against d − 1."""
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
        for prefix, (part, _) in zip(prefixes(model), model.components(), strict=True):
            slowest = meanings.speeds(part.process)[-1]
            if isinstance(charts.get(f"{prefix}M"), Stable) and slowest < 1.02 * limits.SLOWEST:
                found.append(f"{prefix}M: mean reversion >= {limits.SLOWEST:g} a year")
        return found


@program
def _decoded(coordinates: Coordinates, x: Any) -> tuple[Values, Any]:
    groups, rest = coordinates.split(x)
    rates = coordinates.clock and coordinates.clock.rates(rest)
    return parameters(coordinates.unclocked(groups)), rates
