"""The Wishart short-rate model."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from .._numerics import checks
from .._numerics.matrices import each, pair
from .._numerics.parameters import Parameter, SavedAs
from .._transform import engine
from .._transform.method import Method
from .._transform.problem import Problem
from .._transform.process import Wishart
from . import meanings
from .rates import AffineRates


class WishartShortRate(AffineRates):
    r"""The short rate $r = a + \mathrm{Tr}[vS]$.

    Given `curve=`, the pricers of options shift the rate by the function of time that matches that
    curve exactly, as CIR++ does. `a` then has no effect.

    Args:
        process: The factor process.
        v: The loadings, a positive semidefinite d × d matrix.
        a: The floor of the short rate. It may be negative.
    """

    process: Wishart
    v: Float[Array, "d d"]
    a: Float[Array, ""]

    saved_as: ClassVar = SavedAs("WishartShortRate", 1, ("process", "v", "a"))
    rotations: ClassVar = frozenset({"state", "noise"})

    def __init__(self, process: Wishart, v: Any, a: Any = 0.0) -> None:
        checks.instance("process", process, Wishart)
        dtype = process.S0.dtype
        self.process = process
        self.v = jnp.asarray(checks.covariance("v", v, dtype, process.d))
        self.a = jnp.asarray(checks.shaped("a", a, dtype, ()))

    def short_rate(self) -> tuple[Float[Array, ""], Float[Array, "d d"]]:
        return self.a, self.v

    def exposure(
        self,
        expiry: Float[Array, "*#batch"],
        maturity: Float[Array, "*batch"],
        method: Method | None = None,
    ) -> Float[Array, "*batch k"]:
        """The entries of ψ(maturity − expiry)."""
        problem = Problem(self.process, self.process.M, self.v)
        psi, _ = engine.solve(problem, maturity - expiry, method=method)
        return psi.reshape(*psi.shape[:-2], self.v.size)

    def coefficients(self, exposure: Float[Array, "*batch k"]) -> Float[Array, "*batch n"]:
        """Up to a constant, −log Z = Tr[ψS] + ∫Tr[vS] dt. The integral's coefficient is last."""
        return jnp.concatenate([exposure, jnp.ones_like(exposure[..., :1])], -1)

    def problem(self, coefficients: Inexact[Array, "*batch n"]) -> Problem:
        w = coefficients[..., :-1].reshape(*coefficients.shape[:-1], *self.v.shape)
        return Problem(self.process, self.process.M, each(coefficients[..., -1]) * self.v, w)

    def state(self, S: Array, integral: Array, factors: Any) -> Float[Array, "*batch n"]:
        accrued = pair(self.v, integral)[..., None]
        return -jnp.concatenate([S.reshape(*S.shape[:-2], -1), accrued], -1)

    def log_mean(
        self,
        coefficients: Float[Array, "*batch n"],
        t: Float[Array, "*#batch"],
        method: Method | None = None,
    ) -> Float[Array, "*batch"]:
        return engine.exponent(self.problem(coefficients), t, method=method)

    def declared(self) -> dict[str, Parameter]:
        inner = self.process.declared()
        return {
            "M": inner["M"]._replace(unit=0.2),
            "Q": inner["Q"]._replace(unit=0.1),
            "v": Parameter("Loadings of the short rate on the factors", "given", symmetric=True),
            "a": Parameter("The floor of the short rate", unit=0.02),
        }

    def title(self) -> str:
        d = self.process.d
        return f"{'Shifted CIR' if d == 1 else 'Wishart short rate'} (d = {d})"

    def meanings(self) -> dict[str, str]:
        S0, Q, v = (np.asarray(x, float) for x in (self.process.S0, self.process.Q, self.v))
        limit, a = meanings.long_run_state(self.process), float(self.a)
        return {
            "Spot rate": f"{a + np.vdot(v, S0):.2%}",
            "Long-run rate": meanings.NO_LIMIT if limit is None else f"{a + np.vdot(v, limit):.2%}",
            "Rate vol": f"{2e4 * meanings.root(np.trace(Q @ v @ S0 @ v @ Q.T)):.0f} bp a year",
        } | meanings.reversion([self.process])
