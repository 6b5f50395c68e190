"""A family of models as a vector of unconstrained numbers."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._models.clock import Clock
from .._numerics.parameters import Values, declarations, with_parameters
from .._xla.platforms import full_precision
from .charts import Chart, shrink


def prefixes(model: Any) -> list[str]:
    """What the names of each component's parameters start with, such as `"part1."`."""
    return [name.removesuffix("S0") for name in declarations(model) if field(name) == "S0"]


def field(name: str) -> str:
    """A parameter's name without its prefix."""
    return name.rpartition(".")[2]


def of_component(values: Any, prefix: str) -> Values:
    """The entries of one component in a mapping by name, without their prefix."""
    return {field(name): x for name, x in values.items() if name == prefix + field(name)}


class FittedClock(eqx.Module):
    """A clock with one coordinate for its rate up to each knot.

    Spare knots, at the rate one, pad it to a few sizes so that compiled code is reused.
    """

    times: Float[Array, " knots"]
    used: Bool[Array, " knots"]
    chart: Chart = eqx.field(static=True)

    def rates(self, x: Float[Array, " knots"]) -> Float[Array, " knots"]:
        return jnp.where(self.used, self.chart.decode(x), 1)

    def readings(self, x: Float[Array, " knots"]) -> Float[Array, " knots"]:
        return jnp.cumsum(self.rates(x) * jnp.diff(self.times, prepend=0))

    def slopes(self, t: Float[Array, "*batch"]) -> Float[Array, "*batch knots"]:
        """The derivatives of τ(t) in the rates: how much of each interval lies before t."""
        lengths = jnp.diff(self.times, prepend=0)
        return jnp.clip(t[..., None] - (self.times - lengths), 0, lengths)


class Coordinates(eqx.Module):
    """The models that differ from `template` in the parameters that have a chart.

    The coordinates of each component come in turn, then those of `clock`, on which the whole
    template runs. Rotations of the state leave prices unchanged, so the coordinates are redundant.
    Removing the redundancy bends the valleys of the loss, and about doubles the number of steps.

    With `reversible`, the charts of M and R give symmetric matrices K and Y, and the model meets
    the paper's symmetry condition: M = QᵀKQ⁻ᵀ, and R is a multiple of YQᵀ.
    """

    template: Any
    charts: tuple[tuple[str, Chart], ...] = eqx.field(static=True)
    reversible: bool = eqx.field(static=True, default=False)
    clock: FittedClock | None = None

    def split(self, x: Float[Array, " size"]) -> tuple[list[Array], Array]:
        """The coordinates of each component, and those of the clock."""
        charts = dict(self.charts)
        sizes = [
            sum(chart.size for chart in of_component(charts, prefix).values())
            for prefix in prefixes(self.template)
        ]
        *groups, rest = jnp.split(x, np.cumsum(sizes))
        return groups, rest

    def component(self, number: int, x: Float[Array, " own"]) -> Any:
        """One component of the template, at its own coordinates."""
        values = self._decoded(prefixes(self.template)[number], x)
        return with_parameters(self.template, values).components()[number]

    def unclocked(self, groups: Sequence[Array]) -> Any:
        """The model without the fitted clock."""
        values = {}
        for prefix, x in zip(prefixes(self.template), groups, strict=True):
            values |= self._decoded(prefix, x)
        return with_parameters(self.template, values)

    def at(self, x: Float[Array, " size"]) -> tuple[Any, Clock]:
        """The model without the fitted clock, and that clock."""
        groups, rest = self.split(x)
        maps = () if self.clock is None else ((self.clock.times, self.clock.readings(rest)),)
        return self.unclocked(groups), Clock(maps)

    @full_precision
    def model_times(
        self, rest: Float[Array, " rest"], t: Float[Array, "rows m"]
    ) -> Float[Array, "rows m"]:
        """What `Block.residuals` takes for the calendar times t, given the clock's coordinates."""
        return t if self.clock is None else t + self.clock.slopes(t) @ (self.clock.rates(rest) - 1)

    @full_precision
    def _decoded(self, prefix: str, x: Array) -> Values:
        values, start = {}, 0
        for name, chart in of_component(dict(self.charts), prefix).items():
            values[name] = chart.decode(x[start : start + chart.size])
            start += chart.size
        if self._is_reversible(values):
            Q = values["Q"]
            B = values["R"] @ Q.T
            values["M"] = jnp.linalg.solve(Q, values["M"] @ Q).T
            values["R"] = 2 * B / (1 + jnp.linalg.eigvalsh(B.T @ B)[-1])
        return {prefix + name: value for name, value in values.items()}

    def _is_reversible(self, own: Values) -> bool:
        """With one factor the symmetry condition always holds."""
        return self.reversible and "Q" in own and len(own["Q"]) > 1

    def encode(self, values: Values, rates: Any = 1.0) -> Float[np.ndarray, " size"]:
        """The coordinates of a model and of its clock's rates, or of ones close to them."""
        for prefix in prefixes(self.template):
            if self._is_reversible(own := of_component(values, prefix)):
                Q, inverse = own["Q"], np.linalg.pinv(own["Q"])
                norm = max(np.linalg.norm(own["R"], 2), 1e-12)
                B = own["R"] * shrink(np.asarray(norm)) / norm
                symmetric = {"M": inverse.T @ own["M"] @ Q.T, "R": B @ inverse.T}
                values = values | {prefix + name: x for name, x in symmetric.items()}
        parts = [chart.encode(np.asarray(values[name], float)) for name, chart in self.charts]
        if self.clock is not None:
            parts.append(self.clock.chart.encode(np.where(self.clock.used, rates, 1.0)))
        return np.concatenate(parts)
