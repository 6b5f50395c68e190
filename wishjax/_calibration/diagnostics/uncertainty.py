"""How well the data determine the fitted parameters."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._models.clock import Clock
from ..._numerics.parameters import Values, declarations, parameters, with_parameters
from ..._runtime.programs import program
from ..charts import Correlated
from ..coordinates import field, of_component, prefixes
from ..family import Family
from ..family.gauge import freedoms
from ..loss import Objective


@dataclasses.dataclass(frozen=True, eq=False)
class Uncertainty:
    """Linearised standard errors, which treat the fit's errors as independent noise.

    Errors of a model that does not fit are not independent, so read these as lower bounds. A
    fitted clock is taken as known, and no prior is counted.

    Attributes:
        names: The fitted numbers, such as `"M[0,1]"`.
        values: Their values.
        standard_errors: Their standard errors.
        covariance: Their covariance matrix.
        undetermined: The combinations that the data leave open, weakest first. A combination is
            listed if its standard error exceeds the size of the parameters in it.
    """

    names: tuple[str, ...]
    values: np.ndarray
    standard_errors: np.ndarray
    covariance: np.ndarray
    undetermined: tuple[str, ...]

    def __str__(self) -> str:
        rows = zip(self.names, self.values, self.standard_errors, strict=True)
        width = max([12, *(len(name) + 1 for name in self.names)])
        lines = [f"{name:<{width}}{value:>11.4g} ± {error:.2g}" for name, value, error in rows]
        return "\n".join(lines + [f"Not determined: {text}" for text in self.undetermined])


def uncertainty(targets: list[Any], family: Family, model: Any) -> Uncertainty:
    clock = Clock()
    if family.coordinates.clock is not None:
        model, clock = model.model, Clock(((model.times, model.readings),))
    values = {name: np.asarray(value) for name, value in parameters(model).items()}
    entries = _entries(model, values, family)
    if not entries:  # Only the clock was fitted.
        return Uncertainty((), np.zeros(0), np.zeros(0), np.zeros((0, 0)), ())
    objectives = [target.objective().trimmed() for target in targets]
    slopes, residuals = jax.device_get(_jacobian(objectives, model, clock))
    misfit = residuals @ residuals + sum(float(objective.offset) for objective in objectives)
    columns = np.array([np.tensordot(slopes[k], move, move.ndim) for k, _, move in entries]).T
    charts = dict(family.coordinates.charts)
    # Each number is measured against its own size or, if that is small, its matrix's.
    point = np.array([values[name][index] for name, index, _ in entries], float)
    floor = [0.25 * max(np.abs(values[name]).max(), charts[name].unit) for name, _, _ in entries]
    size = np.maximum(np.abs(point), floor)
    scaled = np.vstack([columns * size, np.zeros((len(size), len(size)))])
    _, singular, directions = np.linalg.svd(scaled, full_matrices=False)
    noise = np.sqrt(misfit / max(targets[0].count - len(size), 1))
    spread = max(noise, 1e-9 * singular[0]) / np.maximum(singular, 1e-12 * singular[0])
    root = directions.T * spread * size[:, None]
    names = tuple(name + (str(list(i)).replace(" ", "") if i else "") for name, i, _ in entries)
    open_ones = tuple(_describe(names, row) for row in directions[spread > 1][::-1])
    return Uncertainty(names, point, np.linalg.norm(root, axis=1), root @ root.T, open_ones)


@program
def _jacobian(objectives: list[Objective], model: Any, clock: Clock) -> tuple[Values, Array]:
    def twice(values: Values) -> tuple[Array, Array]:
        moved = with_parameters(model, values)
        residuals = jnp.concatenate([each.residuals(moved, clock).ravel() for each in objectives])
        return residuals, residuals

    return jax.jacfwd(twice, has_aux=True)(parameters(model))


def _entries(model: Any, values: Values, family: Family) -> list[tuple[str, tuple, np.ndarray]]:
    """Each number left free by the gauge, with the change in its matrix for a unit change in it."""
    declared, entries, rotations = declarations(model), [], {}
    for prefix, (part, _) in zip(prefixes(model), model.components(), strict=True):
        held = set(of_component(dict.fromkeys(family.held), prefix))
        rotations[prefix] = freedoms(part, of_component(values, prefix), held)
    for name, chart in family.coordinates.charts:
        value, pinned, own = values[name], isinstance(chart, Correlated), field(name)
        state, noise = rotations[name.removesuffix(own)]
        symmetric = declared[name].domain == "semidefinite"
        for index in np.ndindex(value.shape):
            i, j = index if len(index) == 2 else (0, 0)
            triangular = symmetric or (own == "Q" and noise)
            if (triangular and i > j) or (own == "S0" and (state or pinned) and i != j):
                continue
            move = np.zeros(value.shape)
            move[index] = 1
            if symmetric:
                move[j, i] = 1
            if pinned:
                move = (move @ value + value @ move) / (2 * value[i, i])
            entries.append((name, index, move))
    return entries


def _describe(names: tuple[str, ...], direction: np.ndarray) -> str:
    order = np.argsort(-np.abs(direction))
    direction = direction / direction[order[0]]
    terms = [i for i in order[1:5] if abs(direction[i]) >= 0.3]
    rest = (
        f" {'+' if direction[i] > 0 else '-'} {abs(direction[i]):.1f} {names[i]}" for i in terms
    )
    return names[order[0]] + "".join(rest)
