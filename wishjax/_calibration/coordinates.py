"""A family of models as a vector of unconstrained numbers."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .charts import Chart, shrink

Parameters = dict[str, Any]


def parameters(model: Any) -> Parameters:
    """A model's arrays by the names of their fields."""
    return {path[-1].name: leaf for path, leaf in jax.tree.leaves_with_path(model)}


def with_parameters(model: Any, values: Mapping[str, Any]) -> Any:
    """`model` with some arrays replaced, unchecked."""
    return jax.tree.map_with_path(lambda path, leaf: values.get(path[-1].name, leaf), model)


class Coordinates(eqx.Module):
    """The models that differ from `template` in the parameters that have a chart.

    Rotations of the state leave prices unchanged, so the coordinates are redundant. Removing the
    redundancy bends the valleys of the loss, and about doubles the number of steps.

    With `reversible`, the charts of M and R give symmetric matrices K and Y, and the model meets
    the paper's symmetry condition: M = QᵀKQ⁻ᵀ, and R is a multiple of YQᵀ.
    """

    template: Any
    charts: tuple[tuple[str, Chart], ...] = eqx.field(static=True)
    reversible: bool = eqx.field(static=True, default=False)

    def model(self, x: Float[Array, " size"]) -> Any:
        values, start = {}, 0
        for name, chart in self.charts:
            values[name] = chart.decode(x[start : start + chart.size])
            start += chart.size
        if self.reversible:
            Q = values["Q"]
            B = values["R"] @ Q.T
            values["M"] = jnp.linalg.solve(Q, values["M"] @ Q).T
            values["R"] = 2 * B / (1 + jnp.linalg.eigvalsh(B.T @ B)[-1])
        return with_parameters(self.template, values)

    def encode(self, values: Parameters) -> Float[np.ndarray, " size"]:
        """The coordinates of a model, or of one close to it."""
        if self.reversible:
            Q, inverse = values["Q"], np.linalg.pinv(values["Q"])
            norm = max(np.linalg.norm(values["R"], 2), 1e-12)
            B = values["R"] * shrink(np.asarray(norm)) / norm
            values = values | {"M": inverse.T @ values["M"] @ Q.T, "R": B @ inverse.T}
        return np.concatenate(
            [chart.encode(np.asarray(values[name], float)) for name, chart in self.charts]
        )
