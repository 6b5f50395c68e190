"""The Wishart stochastic correlation model."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from .._numerics import checks
from .._numerics.parameters import Parameter, SavedAs
from .._transform.problem import Problem
from .._transform.process import Wishart
from .._xla.platforms import full_precision
from .base import AffineAssets, Loadings


class WishartCorrelation(AffineAssets):
    r"""d assets whose covariance matrix is a Wishart process.

    $$dX = \mathrm{diag}(X)\sqrt{S}\,(dW\rho + \sqrt{1 - \rho^T\rho}\,dB)$$

    Args:
        process: The covariance process, driven by $W$.
        rho: The d correlations between prices and factors, of length at most 1.
    """

    process: Wishart
    rho: Float[Array, " d"]

    saved_as: ClassVar = SavedAs("WishartCorrelation", 1, ("process", "rho"))
    rotations: ClassVar = frozenset({"noise"})

    @full_precision
    def __init__(self, process: Wishart, rho: Any) -> None:
        checks.instance("process", process, Wishart)
        dtype = process.S0.dtype
        rho = checks.shaped("rho", rho, dtype, (process.d,))
        rho = checks.constrain(
            rho,
            rho @ rho <= 1 + checks.slack(dtype),
            lambda: f"rho must have norm at most 1, got {np.linalg.norm(rho):.6g}",
        )
        self.process = process
        self.rho = jnp.asarray(rho)

    @property
    def asset_shape(self) -> tuple[int, ...]:
        return (self.process.d,)

    def loadings(self) -> Loadings:
        eye = np.eye(self.process.d, dtype=self.rho.dtype)
        entries = eye[:, None, :, None] * eye[None, :, None, :]
        covariance = jnp.asarray((entries + entries.swapaxes(0, 1)) / 2)
        return Loadings(covariance, self.rho * eye[:, :, None])

    def declared(self) -> dict[str, Parameter]:
        return {"rho": Parameter("Correlation of the prices with the factors", "contraction")}

    def title(self) -> str:
        return f"Wishart correlation (d = {self.process.d})"

    @full_precision
    def tilt(self, z: Inexact[Array, "... d"]) -> tuple[Problem, Inexact[Array, "..."]]:
        process, dtype = self.process, self.rho.dtype
        row, column = z[..., None, :], z[..., :, None]
        M = process.M + (self.rho @ process.Q)[:, None] * row
        v = 0.5 * column * (jnp.eye(process.d, dtype=dtype) - row)
        return Problem(process, M, v), jnp.zeros((), dtype)
