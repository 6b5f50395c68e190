"""A family of models as a vector of unconstrained numbers."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._models.clocked import Clocked
from .._numerics import checks
from .._numerics.parameters import Values, declarations, with_parameters
from .._xla.platforms import full_precision
from . import part_clocks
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
    """One clock, or several on the same knots, with a coordinate for each rate up to each knot.

    Several are those of `part_clocks`, one after another. Spare knots, at the rate one, pad them to
    a few sizes so that compiled code is reused.
    """

    times: Float[Array, " knots"]
    used: Bool[Array, " knots"]
    chart: Chart = eqx.field(static=True)

    @property
    def count(self) -> int:
        """How many clocks there are."""
        return self.chart.size // len(self.times)

    def rates(self, x: Float[Array, " clocks*knots"]) -> Float[Array, "clocks knots"]:
        rates = self.chart.decode(self._stride * x).reshape(self.count, -1)
        return jnp.where(self.used[None], rates, 1)

    def encode(self, rates: Any) -> Float[np.ndarray, " clocks*knots"]:
        """The inverse of `rates`. One row, or one number, stands for every clock."""
        rates = np.broadcast_to(np.where(self.used, rates, 1.0), (self.count, len(self.times)))
        return self.chart.encode(rates.ravel()) / self._stride

    @property
    def _stride(self) -> int:
        """One rate of one part moves few prices. Longer steps in it save most of a fit's steps."""
        return 1 if self.count == 1 else 3

    @property
    def size(self) -> int:
        """How many knots are in use. They come first."""
        return int(np.count_nonzero(self.used))

    def driving(self, model: Any, rates: Float[Array, "clocks used"]) -> Any:
        """The checked model on these clocks, given their rates up to the knots in use."""
        xp = checks.namespace(rates, self.times)
        times = xp.asarray(self.times)[: rates.shape[1]]
        readings = xp.cumsum(rates * xp.diff(times, prepend=0)[None], axis=1)
        if self.count == 1:
            return Clocked(model, times, readings[0])
        return part_clocks.assembled(model, times, list(readings))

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

    @full_precision
    def model_times(
        self, rest: Float[Array, " rest"], t: Float[Array, "rows m"]
    ) -> Float[Array, "rows clocks*m"]:
        """What `Block.residuals` takes for the calendar times t: each clock's readings in turn."""
        if self.clock is None:
            return t
        spans = self.clock.slopes(t)
        return jnp.hstack([t + spans @ (rates - 1) for rates in self.clock.rates(rest)])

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
            parts.append(self.clock.encode(rates))
        return np.concatenate(parts)
