"""How well the data determine the fitted parameters."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._numerics.parameters import Values, declarations, parameters, with_parameters
from ..._runtime.programs import program
from ..charts import Correlated
from ..coordinates import Coordinates, field, prefixes
from ..family import Family
from ..family.gauge import free_rotations
from ..family.limits import CLOCK
from ..loss import Objective
from ..targets.base import Market


@dataclasses.dataclass(frozen=True, eq=False)
class Uncertainty:
    """Linearised standard errors, which treat the fit's errors as noise.

    They allow for a fitted clock, which can make up for much of a change in the parameters, and for
    errors that run alike along a smile. Only the clock's prior is counted. They describe this
    optimum alone: a sum has others nearly as good, so read them as lower bounds.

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


def uncertainty(
    targets: list[Any], family: Family, model: Any, markets: list[Market]
) -> Uncertainty:
    """Those of a fitted model, whose values in the first target are in `markets`."""
    rates = None if family.coordinates.clock is None else family.rates(model)
    fitted, model = model, family.unclocked(model)
    values = {name: np.asarray(value) for name, value in parameters(model).items()}
    entries = _entries(model, values, family)
    if not entries:  # Only the clock was fitted.
        return Uncertainty((), np.zeros(0), np.zeros(0), np.zeros((0, 0)), ())
    objectives = [target.objective().trimmed() for target in targets]
    spans = [_spans(family.coordinates, objective) for objective in objectives]
    times = [
        _model_times(np.asarray(objective.blocks.times), own, rates)
        for objective, own in zip(objectives, spans, strict=True)
    ]
    shifts = [np.zeros(0 if rates is None else t.shape[-1], t.dtype) for t in times]
    (slopes, in_time), residuals = jax.device_get(_jacobian(objectives, model, times, shifts))
    misfit = residuals @ residuals + sum(float(objective.offset) for objective in objectives)
    columns = np.array([np.tensordot(slopes[k], move, move.ndim) for k, _, move in entries]).T
    freedom, factor = len(entries), inflation(markets, targets[0].weight)
    if rates is not None and CLOCK not in family.frozen:
        prior = factor * np.sqrt(misfit) * _clock_prior(family, rates.shape)
        columns = _beyond(columns, _in_log_rates(objectives, in_time, spans, rates), prior)
        freedom += family.bounded_values(fitted)[CLOCK].shape[1]
    charts = dict(family.coordinates.charts)
    # Each number is measured against its own size or, if that is small, its matrix's.
    point = np.array([values[name][index] for name, index, _ in entries], float)
    floor = [0.25 * max(np.abs(values[name]).max(), charts[name].unit) for name, _, _ in entries]
    size = np.maximum(np.abs(point), floor)
    scaled = np.vstack([columns * size, np.zeros((len(size), len(size)))])
    _, singular, directions = np.linalg.svd(scaled, full_matrices=False)
    noise = factor * np.sqrt(misfit / max(targets[0].count - freedom, 1))
    spread = max(noise, 1e-9 * singular[0]) / np.maximum(singular, 1e-12 * singular[0])
    root = directions.T * spread * size[:, None]
    names = tuple(name + (str(list(i)).replace(" ", "") if i else "") for name, i, _ in entries)
    open_ones = tuple(_describe(names, row) for row in directions[spread > 1][::-1])
    return Uncertainty(names, point, np.linalg.norm(root, axis=1), root @ root.T, open_ones)


@program
def _jacobian(
    objectives: list[Objective], model: Any, times: list[Array], shifts: list[Array]
) -> tuple[tuple[Values, list[Array]], Array]:
    """The residuals' slopes in the parameters and in each objective's times, and their values."""

    def twice(values: Values, shifts: list[Array]) -> tuple[Array, Array]:
        moved, found = with_parameters(model, values), []
        for objective, own, shift in zip(objectives, times, shifts, strict=True):
            stack = objective.blocks, own + shift[None, None] if len(shift) else own
            found.append(jax.lax.map(lambda x: x[0].residuals(moved, x[1]), stack).ravel())
        return jnp.concatenate(found), jnp.concatenate(found)

    return jax.jacfwd(twice, (0, 1), has_aux=True)(parameters(model), shifts)


def _spans(coordinates: Coordinates, objective: Objective) -> np.ndarray:
    """For each time of each row of each block, how much of each clock interval lies before it."""
    knots = np.asarray([] if coordinates.clock is None else coordinates.clock.times)
    lengths = np.diff(knots, prepend=0)
    return np.clip(np.asarray(objective.blocks.times)[..., None] - knots + lengths, 0, lengths)


def _model_times(t: np.ndarray, spans: np.ndarray, rates: np.ndarray | None) -> np.ndarray:
    return (
        t
        if rates is None
        else np.concatenate([t + spans @ (r - 1) for r in rates], -1).astype(t.dtype)
    )


def _in_log_rates(
    objectives: list[Objective],
    in_time: list[np.ndarray],
    spans: list[np.ndarray],
    rates: np.ndarray,
) -> np.ndarray:
    """The residuals' slopes in the clocks' log rates, from those in each row's times."""
    found, first = [], 0
    for objective, slopes, own in zip(objectives, in_time, spans, strict=True):
        shape = objective.blocks.quoted.shape
        slopes = slopes[first : first + np.prod(shape)].reshape(*shape, len(rates), -1)
        found.append(np.einsum("brwcm,brmk,ck->brwck", slopes, own, rates).reshape(-1, rates.size))
        first += np.prod(shape)
    return np.vstack(found)


def _clock_prior(family: Family, shape: tuple[int, ...]) -> np.ndarray:
    """The slopes of the prior's scores in the clocks' log rates."""
    penalty: Any = jax.device_get(family.penalty)
    units = np.eye(shape[0] * shape[1]).reshape(-1, *shape)
    return penalty.strength * np.array([np.concatenate(penalty.clock_scores(x)) for x in units]).T


def _beyond(columns: np.ndarray, others: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """What is left of each column once `others`, at the cost of their `prior`, make up for it."""
    columns, others = np.pad(columns, ((0, len(prior)), (0, 0))), np.vstack([others, prior])
    return columns - others @ np.linalg.lstsq(others, columns, rcond=None)[0]


def inflation(markets: list[Market], weight: np.ndarray) -> float:
    """The factor on standard errors for errors that run alike from one strike to the next.

    With the correlation c between neighbours, n quotes tell as much as n(1 − c)/(1 + c) independent
    ones. Only the part of c that chance does not explain is counted.
    """
    if any(getattr(market.quotes, "strike", None) is None for market in markets):
        return 1.0
    pairs, first = [], 0
    for market in markets:
        own = weight[first : first + len(market.quoted)]
        order = np.lexsort((market.quotes.strike, market.maturity))
        order = order[(own[order] > 0) & np.isfinite(market.errors[order])]
        errors, same = (np.sqrt(own) * market.errors)[order], np.diff(market.maturity[order]) == 0
        pairs.append(np.stack([errors[:-1], errors[1:]])[:, same])
        first += len(own)
    left, right = np.hstack(pairs)
    if not (square := left @ left + right @ right) > 0:
        return 1.0
    c = np.clip(2 * (left @ right) / square, 0, 1)
    c = max(c - 2 * np.sqrt((1 - c * c) / len(left)), 0)
    return float(np.sqrt(min((1 + c) / max(1 - c, 1e-12), len(left))))


def _entries(model: Any, values: Values, family: Family) -> list[tuple[str, tuple, np.ndarray]]:
    """Each number left free by the gauge, with the change in its matrix for a unit change in it."""
    declared, entries = declarations(model), []
    rotations = dict(zip(prefixes(model), free_rotations(model, family.held), strict=True))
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
