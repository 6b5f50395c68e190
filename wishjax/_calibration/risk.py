"""The sensitivity of a value to every quote of a fit."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from .._market.quotes import Quotes
from .._market.swaption_quotes import SwaptionQuotes
from .._simulation.arguments import holds_seed
from . import hedge
from .diagnostics.misses import deviations
from .refit import Refitter
from .targets.base import Market

if TYPE_CHECKING:
    import pandas as pd

# Strikes are grouped by their distance from the forward, in standard deviations.
_EDGES = -1.5, -0.75, -0.25, 0.25, 0.75, 1.5
_BUCKETS = (
    "< -1.5 sd",
    "-1.5 to -0.75",
    "-0.75 to -0.25",
    "ATM",
    "0.25 to 0.75",
    "0.75 to 1.5",
    "> 1.5 sd",
)
_NO_STRIKE = "level"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Risk:
    """A value, and its derivative in each quote when the model is fitted again.

    Attributes:
        value: The value under `model`.
        vega: Its derivatives in the quotes of `fit.quotes`, along a last axis, per unit of vol or
            of rate.
        standard_error: That of `vega`. It is 0 where nothing is simulated. For a function that
            calls `monte_carlo` it is not known, and is NaN.
        vegas: The derivatives for each name in `fit.markets`, so for the VIX and its futures too.
        model: The fitted model, taken to the exact optimum. See `Fit.refit`.
    """

    value: np.ndarray
    vega: np.ndarray
    standard_error: np.ndarray
    vegas: dict[str, np.ndarray]
    model: Any
    _markets: dict[str, Market]
    _scatter: np.ndarray  # What each batch of paths adds to the error of `vega`

    def summed(self, weights: Any = 1.0, axis: int | None = -1) -> tuple[np.ndarray, np.ndarray]:
        """The sum of `weights * vega`, and its standard error. By default, the parallel vega.

        The errors of different quotes come from the same paths, so they do not add in squares.

        Args:
            weights: Moves of the quotes, or amounts of the contracts. They broadcast with `vega`.
            axis: The axis of `vega` to sum over, or `None` for all.
        """
        weights = np.broadcast_to(weights, self.vega.shape)
        errors = [(weights * batch).sum(axis) for batch in self._scatter]
        return (weights * self.vega).sum(axis), np.linalg.norm(errors, axis=0)

    def table(self) -> "pd.DataFrame":
        """The change in value when the vols of one expiry and band of strikes rise by one point.

        Rows are maturities in years, under the market's name if there are several, and under the
        position in `value` if that is an array. Columns are distances of the strike from the
        forward, log(K/F)/(σ√T). A market without strikes has the one column `level`, per basis
        point of a rate, index point of a future, or 0.01 of a correlation. For swaptions the
        columns are tenors, per basis point of normal vol.
        """
        import pandas as pd

        tables = {
            (*position, name): pd.DataFrame(*_bucketed(market, self.vegas[name][position]))
            for position in np.ndindex(self.value.shape)
            for name, market in self._markets.items()
        }
        names: list[Any] = [*(f"axis {i}" for i in range(self.value.ndim)), "market", "maturity"]
        table = pd.concat(tables, names=names).fillna(0.0)
        return table.droplevel("market") if len(self._markets) == 1 else table

    def hedge(self, index: Any) -> Any:
        """How many of these quoted options to buy, to offset smooth moves of the vols best.

        An option is for one unit of the underlying, and calls and puts have the same vega.

        Args:
            index: Positions in `fit.quotes`, or a Boolean mask. Or a mapping from names in
                `fit.markets` to positions in each, for which the result is a mapping too.

        Returns:
            The amounts, along a last axis. Negative ones are sold.
        """
        if isinstance(index, Mapping):
            if unknown := [name for name in index if name not in self._markets]:
                known = ", ".join(self._markets)
                raise ValueError(f"index must name some of {known}, got {unknown[0]!r}")
            return {name: self._hedge([name], own) for name, own in index.items()}
        ends = np.cumsum([len(market.quoted) for market in self._markets.values()])
        return self._hedge(list(self._markets)[: ends.searchsorted(self.vega.shape[-1]) + 1], index)

    def _hedge(self, names: list[str], index: Any) -> np.ndarray:
        surfaces = [self._markets[name].quotes for name in names]
        if not all(isinstance(quotes, Quotes) for quotes in surfaces):
            raise ValueError(f"hedge needs options with Black vols, and {names[0]!r} has none")
        return hedge.amounts(surfaces, np.concatenate([self.vegas[n] for n in names], -1), index)

    def __repr__(self) -> str:
        show = lambda x: np.array2string(x, precision=6)  # noqa: E731
        parallel = self.vega.sum(-1) / next(iter(self._markets.values())).factor
        return f"Risk(value {show(self.value)}, change {show(parallel)} if all quotes rise a point)"


def risk(refitter: Refitter, f: Callable[[Any], Any], count: int) -> Risk:
    """The risk of `f(model)`, of whose quotes the first `count` are those of `fit.quotes`."""
    value, gradients, simulated = value_and_gradients(f, refitter.model)
    one_batch = jax.tree.map(lambda x: x.reshape(1, *value.shape, *x.shape[1:]), gradients)
    found = risk_in_batches(refitter, value, one_batch, count)
    if not simulated:
        return found
    unknown = np.full_like(found.vega, np.nan)
    return dataclasses.replace(found, standard_error=unknown, _scatter=unknown[None])


def risk_in_batches(refitter: Refitter, value: np.ndarray, gradients: Any, count: int) -> Risk:
    """As `risk`, from independent estimates of the gradients along a first axis."""
    value = np.asarray(value)
    rows = jax.tree.map(lambda x: x.reshape(-1, *x.shape[1 + value.ndim :]), gradients)
    batches = {
        name: vega.reshape(-1, *value.shape, vega.shape[-1])
        for name, vega in refitter.in_quotes(rows).items()
    }
    own = np.concatenate(list(batches.values()), -1)[..., :count]
    # Relative to the first batch, so that batches which agree have no error at all.
    scatter = own - own[0]
    scatter = (scatter - scatter.mean(0)) / np.sqrt(max(len(own) * (len(own) - 1), 1))
    vegas, error = {name: x.mean(0) for name, x in batches.items()}, np.linalg.norm(scatter, axis=0)
    return Risk(value, own.mean(0), error, vegas, refitter.model, refitter.markets, scatter)


def value_and_gradients(f: Callable[[Any], Any], model: Any) -> tuple[np.ndarray, Any, bool]:
    """`f(model)`, each entry's gradient along a first axis, and whether paths were simulated."""
    value, pull = jax.vjp(lambda model: real_array(f, model), model)
    # One entry at a time reuses the compiled gradient of a scalar, and bounds the memory.
    units = np.eye(value.size, dtype=value.dtype).reshape(-1, *value.shape)
    rows = jax.device_get([pull(unit)[0] for unit in units])
    gradients = jax.tree.map(lambda *leaves: np.stack(leaves), *rows)
    if not all(np.isfinite(x).all() for x in (value, *jax.tree.leaves(gradients))):
        raise ValueError(
            "f or its derivative is not finite at the fitted model. Call f(fit.model) by itself: "
            "outside a derivative, a bad argument raises an error that names it"
        )
    return np.asarray(value), gradients, holds_seed(pull)


def real_array(f: Callable[[Any], Any], model: Any) -> Any:
    """`f(model)`, checked. An estimate from `monte_carlo` stands for its value."""
    if not callable(f):
        raise ValueError(f"f must be a function of the model, got {type(f).__name__}")
    found = f(model)
    try:
        found = jnp.asarray(found.value if hasattr(found, "standard_error") else found)
    except (TypeError, ValueError):
        raise ValueError(f"f must return an array, got {type(found).__name__}") from None
    if found.dtype.kind != "f" or not found.size:
        raise ValueError(f"f must return real numbers, got {found.size} of type {found.dtype}")
    return found


def _bucketed(market: Market, vega: np.ndarray) -> tuple[np.ndarray, np.ndarray, Any]:
    """The sums for a move of one usual unit, with the labels of their rows and columns."""
    maturities, row = np.unique(market.maturity, return_inverse=True)
    labels, column = [_NO_STRIKE], np.zeros(len(vega), int)
    if isinstance(market.quotes, Quotes):
        labels, column = list(_BUCKETS), np.searchsorted(_EDGES, deviations(market.quotes))
    elif isinstance(market.source, SwaptionQuotes):
        tenors, column = np.unique(market.source.tenor, return_inverse=True)
        labels = [f"{tenor:g}Y" for tenor in tenors]
    sums = np.zeros((len(maturities), len(labels)))
    np.add.at(sums, (row, column), vega / market.factor)
    return sums, maturities, labels
