"""Forward rates whose factors have a Wishart covariance."""

from collections.abc import Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from .._numerics import checks
from .._numerics.parameters import Parameter, SavedAs
from .._transform.method import Method
from .._transform.problem import Problem
from .._transform.process import Wishart
from .._xla.platforms import full_precision
from . import meanings
from .base import Component, Model, check_assets
from .correlation import WishartCorrelation
from .rates import AffineRates


class WishartHJM(AffineRates):
    r"""Forward rates moved by d factors whose covariance matrix is a Wishart process.

    $$dY = \sqrt{S}\,(dW\rho + \sqrt{1 - \rho^T\rho}\,dB),\qquad
    df(t, T) = h(T)^TdY + (\text{the drift that bars arbitrage})$$

    The model holds no curve. Pricers take today's as `curve=`, and match it exactly.

    Args:
        process: The covariance of the factors, driven by $W$.
        rho: The d correlations between the factors and their covariance, of length at most 1.
        tenors: The dates $T$ at which $h$ is given, in years from today and increasing.
        loadings: $h$ at those dates, of shape `(len(tenors), d)`. It is linear between them and
            flat outside. With $S = I$, a loading of 0.01 is a normal vol of 100 bp a year.
    """

    process: Wishart
    rho: Float[Array, " d"]
    tenors: Float[Array, " tenors"]
    loadings: Float[Array, "tenors d"]

    saved_as: ClassVar = SavedAs("WishartHJM", 3, ("process", "rho", "tenors", "loadings"))
    rotations: ClassVar = frozenset({"noise"})

    def __init__(self, process: Wishart, rho: Any, tenors: Any, loadings: Any) -> None:
        self.rho = WishartCorrelation(process, rho).rho
        self.process, dtype = process, process.S0.dtype
        tenors = checks.non_negative("tenors", tenors, dtype)
        if tenors.ndim != 1 or tenors.size == 0:
            raise ValueError(f"tenors must be a non-empty 1-D array, got shape {tenors.shape}")
        rising = checks.namespace(tenors).diff(tenors, prepend=-1) > 0
        self.tenors = jnp.asarray(checks.require("tenors", tenors, rising, "strictly increasing"))
        shape = len(tenors), process.d
        self.loadings = jnp.asarray(checks.shaped("loadings", loadings, dtype, shape))  # pyright: ignore[reportIncompatibleMethodOverride]

    def exposure(
        self,
        expiry: Float[Array, "*#batch"],
        maturity: Float[Array, "*batch"],
        method: Method | None = None,
    ) -> Float[Array, "*batch d"]:
        """H(maturity), the integral of the loadings."""
        return jnp.matmul(knot_weights(self.tenors, maturity), self.loadings, precision="highest")

    def coefficients(self, exposure: Float[Array, "*batch d"]) -> Float[Array, "*batch n"]:
        """log Z = −HᵀY − ½HᵀVH with V = ∫S dt. The coefficients of Y come first."""
        square = exposure[..., :, None] * exposure[..., None, :]
        flat = square.reshape(*exposure.shape[:-1], self.process.d**2)
        return -jnp.concatenate([exposure, flat / 2], -1)

    @full_precision
    def problem(self, coefficients: Inexact[Array, "*batch n"]) -> Problem:
        process, d = self.process, self.process.d
        row, column = coefficients[..., None, :d], coefficients[..., :d, None]
        on_integral = coefficients[..., d:].reshape(*coefficients.shape[:-1], d, d)
        M = process.M + (self.rho @ process.Q)[:, None] * row
        return Problem(process, M, -(0.5 * column * row + on_integral))

    def state(self, S: Array, integral: Array, factors: Any) -> Float[Array, "*batch n"]:
        return jnp.concatenate([factors, integral.reshape(*factors.shape[:-1], -1)], -1)

    def declared(self) -> dict[str, Parameter]:
        inner = self.process.declared()
        return {
            # Any other S₀ is a change of basis that the loadings can absorb, so no fit moves it.
            "S0": Parameter("The factors' covariance today", "given", symmetric=True),
            "M": inner["M"]._replace(meaning="Mean reversion of the covariance"),
            "Q": inner["Q"]._replace(meaning="Volatility of the covariance"),
            "b": inner["b"]._replace(unit=1.0),
            "rho": Parameter("Correlation of the rates with their covariance", "contraction"),
            "tenors": Parameter("The dates of the loadings, in years", "given"),
            "loadings": Parameter("Each factor's effect on the forward rates", unit=0.01),
        }

    def title(self) -> str:
        return f"Wishart HJM (d = {self.process.d})"

    def meanings(self) -> dict[str, str]:
        return rate_meanings(self.components())


def knot_weights(tenors: Any, maturity: Any) -> Any:
    """The weights, along a last axis, that turn the loadings into their integral up to `maturity`.

    The loadings are the first one plus a ramp for each step to the next.
    """
    xp, t = checks.namespace(tenors, maturity), maturity[..., None]
    start, end = tenors[:-1], tenors[1:]
    rising = (t - start) ** 2 / (2 * (end - start))
    ramps = xp.where(t > end, t - (start + end) / 2, xp.where(t > start, rising, 0))
    return -xp.diff(xp.concatenate([t, ramps, xp.zeros_like(t)], -1), axis=-1)


def moves_forward_rates(model: Any) -> bool:
    """Whether `model` is a `WishartHJM`, or a `Sum` or `Clocked` made of those."""
    return isinstance(model, Model) and isinstance(model.components()[0].model, WishartHJM)


def check_part(model: Any, name: str = "model") -> None:
    """Raise `ValueError` unless `model` may go into a `Sum` or a `Clocked`."""
    if not moves_forward_rates(model):
        check_assets(model, name=name)
    for part, _ in model.components():
        checks.instance(name, part, Model)


def rate_meanings(components: Sequence[Component[Any]]) -> dict[str, str]:
    """The vols and the correlation of the 2- and 10-year zero rates, and the long-run vol."""
    years, covariance, long_run = np.array([2.0, 10.0]), np.zeros((2, 2)), 0.0
    for part, clock in components:
        loadings = np.asarray(part.loadings, float)
        mean = knot_weights(np.asarray(part.tenors, float), years) @ loadings / years[:, None]
        covariance += mean @ meanings.calendar_average(part.process, clock, 1.0) @ mean.T
        # In the long run every rate's dates lie beyond the last tenor.
        limit = meanings.long_run_state(part.process)
        long_run += np.nan if limit is None else loadings[-1] @ limit @ loadings[-1]
    two, ten = 1e4 * meanings.root(np.diag(covariance))
    later = f"{1e4 * meanings.root(long_run):.0f} bp a year"
    return {
        "2- and 10-year vols": f"{two:.0f} and {ten:.0f} bp, over the next year",
        "Their correlation": f"{meanings.correlations(covariance)[0]:.2f}",
        "Long-run vol": meanings.NO_LIMIT if np.isnan(long_run) else later,
    } | meanings.reversion([part.process for part, _ in components])
