"""Correlations of several assets over given terms."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._models import meanings
from ..._models.clock import mean_pace
from ..._models.exponent import total
from ..._numerics import checks
from ..._numerics.exponential import gramians
from ..._numerics.matrices import each
from .. import part_clocks
from ..loss import Block, Objective
from .base import Detail, Market, Target, stacked

_STIFFNESS = 100.0  # An error of 0.01 in a correlation counts as one vol point in every quote.
_TOLERANCE = 0.01
_TODAY = 1e-15  # Years. At 0 itself, the clocks' readings would not tell their rates.


def checked_terms(correlation: Any, count: int) -> dict[float, np.ndarray]:
    """A user's `correlation` as matrices by term in years. Term 0 is today."""
    given = correlation if isinstance(correlation, Mapping) else {0.0: correlation}
    if not given:
        raise ValueError("correlation must have at least one term, got an empty mapping")
    terms, dtype = {}, np.dtype(float)
    for term, value in given.items():
        term = checks.shaped("the term of a correlation", term, dtype, ())
        checks.non_negative("the term of a correlation", term, dtype)
        matrix = checks.array("correlation", value, dtype)
        if matrix.ndim == 0:
            matrix = np.where(np.eye(count), 1, matrix)
        matrix = checks.covariance("correlation", matrix, dtype, count)
        if not np.allclose(np.diag(matrix), 1):
            raise ValueError(f"correlation must have ones on its diagonal, got {np.diag(matrix)}")
        terms[float(term)] = matrix
    return dict(sorted(terms.items()))


@dataclasses.dataclass(frozen=True)
class CorrelationTarget(Target):
    """The correlation over a term is that of the covariance swaps which end then."""

    terms: dict[float, np.ndarray]
    dtype: np.dtype

    @property
    def _by_term(self) -> np.ndarray:
        return np.array([matrix[np.triu_indices(len(matrix), 1)] for matrix in self.terms.values()])

    @property
    def quoted(self) -> np.ndarray:
        return self._by_term.ravel()

    def objective(self, detail: Detail = "all") -> Objective:
        times = np.maximum(list(self.terms), _TODAY)[:, None]
        return stacked([_Correlations(times.astype(self.dtype), self._by_term.astype(self.dtype))])

    def value(self, model: Any) -> tuple[np.ndarray, float]:
        covariances = (meanings.term_covariance(model.components(), term) for term in self.terms)
        fitted = np.array([meanings.correlations(covariance) for covariance in covariances])
        return fitted.ravel(), float(np.sum((_STIFFNESS * (fitted - self._by_term)) ** 2))

    def markets(self, fitted: np.ndarray) -> list[Market]:
        terms = np.repeat(list(self.terms), self._by_term.shape[1])
        return [Market("correlation", terms, self.quoted, fitted, None, "points", signed=True)]

    def doubts(self, fitted: np.ndarray) -> list[str]:
        miss = np.abs(fitted - self.quoted).max(initial=0)
        return [f"the model misses a given correlation by {miss:.2g}."] if miss > _TOLERANCE else []


class _Correlations(Block):
    times: Any
    given: Any

    @property
    def quoted(self) -> Float[Array, "terms pairs"]:
        return self.given

    def quoting(self, quoted: Array) -> "_Correlations":
        return dataclasses.replace(self, given=quoted)

    def residuals(self, model: Any, times: Array) -> Float[Array, "terms pairs"]:
        own = [timed.factors[:, 0] for timed in part_clocks.by_component(model, times, 1)]
        shares = [
            _average(part, clock, t)
            for (part, clock), t in zip(model.components(), own, strict=True)
        ]
        if times.shape[1] > 1:  # The pace of a single clock cancels in a correlation.
            shares = [each(t / self.times[:, 0]) * x for t, x in zip(own, shares, strict=True)]
        covariance = total(shares)
        i, j = np.triu_indices(model.asset_count, 1)
        fitted = covariance[:, i, j] / jnp.sqrt(covariance[:, i, i] * covariance[:, j, j])
        return _STIFFNESS * (fitted - self.given)


def _average(model: Any, clock: Any, t: Float[Array, " terms"]) -> Float[Array, "terms n n"]:
    """A component's covariance a year up to each time, in a form that is smooth at zero."""
    process, own = model.process, clock(t)
    sources = jnp.stack([process.S0, process.drift])
    _, first, second = gramians(process.M * each(own[:, None]), sources, jnp.ones_like(t)[:, None])
    state = each(mean_pace(clock, t)) * (first[:, 0] + each(own) * second[:, 1])
    return (model.loadings().covariance * state[:, None, None]).sum((-1, -2))
