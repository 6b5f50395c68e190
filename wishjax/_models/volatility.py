"""The Wishart stochastic volatility model."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._numerics import checks
from .._numerics.parameters import Parameter, SavedAs
from .._transform.process import Wishart
from .._xla.platforms import full_precision
from . import meanings
from .base import AffineAssets, Loadings
from .jumps import Jumps


class WishartSV(AffineAssets):
    r"""One asset whose variance is the trace of a Wishart process.

    $$dX/X = \mathrm{Tr}[\sqrt{S}\,(dW R^T + dB\sqrt{I - RR^T})]$$

    Args:
        process: The factor process, driven by $W$.
        R: The d × d correlation between price and factors, of spectral norm at most 1.
        jumps: Optional price jumps.
    """

    process: Wishart
    R: Float[Array, "d d"]
    jumps: Jumps | None

    saved_as: ClassVar = SavedAs("WishartSV", 1, ("process", "R"), ("jumps",))
    rotations: ClassVar = frozenset({"state", "noise"})

    @full_precision
    def __init__(self, process: Wishart, R: Any, *, jumps: Jumps | None = None) -> None:
        checks.instance("process", process, Wishart)
        d, dtype = process.d, process.S0.dtype
        R = checks.shaped("R", R, dtype, (d, d))
        R = checks.constrain(
            R,
            checks.semidefinite(-R @ R.T, 1.0),
            lambda: f"R must have spectral norm at most 1, got {np.linalg.norm(R, 2):.6g}",
        )
        if jumps is not None:
            checks.instance("jumps", jumps, Jumps)
            if jumps.Lambda is not None:
                checks.shaped("Lambda", jumps.Lambda, dtype, (d, d))
        self.process = process
        self.R = jnp.asarray(R)
        self.jumps = jax.tree.map(lambda x: x.astype(dtype), jumps)

    @classmethod
    def from_heston(
        cls, v0: Any, kappa: Any, theta: Any, sigma: Any, rho: Any, *, jumps: Jumps | None = None
    ) -> "WishartSV":
        r"""Heston's model, $dv = \kappa(\theta - v)\,dt + \sigma\sqrt{v}\,dW$, as the case d = 1.

        With `jumps` it is Bates's model.
        """
        given = {"v0": v0, "kappa": kappa, "theta": theta, "sigma": sigma, "rho": rho}
        dtype = checks.float_dtype(given)
        v0, kappa, theta, sigma, rho = (checks.shaped(n, x, dtype, ()) for n, x in given.items())
        v0 = checks.non_negative("v0", v0, dtype)
        sigma = checks.non_negative("sigma", sigma, dtype)
        b = checks.non_negative("kappa * theta", kappa * theta, dtype)
        rho = checks.require("rho", rho, abs(rho) <= 1, "between -1 and 1")
        S0, M, Q, b, R = (x.reshape(1, 1) for x in (v0, -kappa / 2, sigma / 2, b, rho))
        return cls(Wishart(S0, M, Q, b=b), R, jumps=jumps)

    def loadings(self) -> Loadings:
        eye = np.eye(self.process.d, dtype=self.R.dtype)
        return Loadings(jnp.asarray(eye[None, None]), self.R[None], self.jumps)

    def declared(self) -> dict[str, Parameter]:
        return {"R": Parameter("Correlation of the price with the factors", "contraction")}

    def title(self) -> str:
        if self.jumps and not checks.is_traced(self) and meanings.is_idle(self.process):
            return "Jumps"
        names = ("Heston", "Wishart") if self.jumps is None else ("Bates", "Wishart with jumps")
        return f"{names[self.process.d > 1]} (d = {self.process.d})"
