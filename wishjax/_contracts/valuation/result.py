"""Values and Greeks, with their standard errors."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from ..._numerics import checks
from ..._pricing.results import as_jax


class Outputs(NamedTuple):
    """One contract's outputs, in the order of `scenarios`.

    Attributes:
        means: The estimates.
        deviations: What each group of paths adds to their errors. The squares sum to the variance.
        paths: How many paths that took.
    """

    means: Float[Array, " outputs"]
    deviations: Float[Array, "outputs groups"]
    paths: int = 0


class Valuation(eqx.Module):
    """What `value` returns. For a list of contracts each array has a first axis for them.

    The Greeks are `None` unless they were asked for. With several assets the deltas and `gamma`
    have a last axis for them. Each `_error` is a standard error, which is 0 for a transform.

    Attributes:
        value: The value today.
        standard_error: Its standard error.
        paths: The number of paths that it took, or 0.
        delta: The derivative in the spot, with the state held fixed.
        gamma: The second derivative in the spot.
        theta: The change of value over one calendar day, by `Snapshot.rolled`.
        minimum_variance_delta: `delta`, plus the effect of the move in the state that comes with a
            move of the spot.
    """

    value: Float[Array, "*contracts"]
    standard_error: Float[Array, "*contracts"]
    paths: Int[Array, "*contracts"]
    _deviations: dict[str, Any] = eqx.field(repr=False)
    delta: Float[Array, "*contracts_and_assets"] | None = None
    delta_error: Float[Array, "*contracts_and_assets"] | None = None
    gamma: Float[Array, "*contracts_and_assets"] | None = None
    gamma_error: Float[Array, "*contracts_and_assets"] | None = None
    theta: Float[Array, "*contracts"] | None = None
    theta_error: Float[Array, "*contracts"] | None = None
    minimum_variance_delta: Float[Array, "*contracts_and_assets"] | None = None
    minimum_variance_delta_error: Float[Array, "*contracts_and_assets"] | None = None

    def total(self, quantities: Any = 1.0) -> "Valuation":
        """The sums over a list of contracts, with errors that allow for their shared paths.

        Args:
            quantities: How many of each contract are held. A short position is negative.
        """
        if self.value.ndim != 1:
            raise ValueError("total needs the valuation of a list of contracts")
        held = checks.array("quantities", quantities, self.value.dtype)
        if held.shape not in ((), self.value.shape):
            raise ValueError(f"quantities must have shape {self.value.shape}, got {held.shape}")
        xp = checks.namespace(self, held)
        found = {name: getattr(self, name) for name in self._deviations}, self._deviations
        means, deviations = jax.tree.map(lambda x: (xp.asarray(x).T * held).sum(-1).T, found)
        return _valuation(means, deviations, xp.asarray(self.paths).max())


def valuation(book: Sequence[Outputs], assets: tuple[int, ...], single: bool) -> Valuation:
    """The result for a list of contracts, or for the `single` one in it."""
    xp, n = checks.namespace(book), assets[0] if assets else 1
    columns = [xp.stack(column) for column in zip(*book, strict=True)]
    shapes = {"value": (), "delta": assets, "gamma": assets, "theta": ()}
    shapes["minimum_variance_delta"] = assets
    starts, lead = np.cumsum([0, 1, n, n, 1, n]), () if single else (len(book),)
    means, deviations = (
        {
            name: x[:, start:stop].reshape(lead + shape + x.shape[2:])
            for (name, shape), start, stop in zip(shapes.items(), starts, starts[1:], strict=False)
            if start < x.shape[1]
        }
        for x in columns[:2]
    )
    return _valuation(means, deviations, columns[2].reshape(lead))


def standard_error(deviations: Any) -> Any:
    return checks.namespace(deviations).sqrt((deviations**2).sum(-1))


def _valuation(means: dict[str, Any], deviations: dict[str, Any], paths: Any) -> Valuation:
    errors = {f"{name}_error": standard_error(x) for name, x in deviations.items()}
    errors["standard_error"] = errors.pop("value_error")
    return Valuation(**as_jax(means | errors | {"paths": paths, "_deviations": deviations}))
