"""The factors of a `WishartHJM`, in the form in which the simulator takes asset prices."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._models.base import AffineAssets, Loadings, Model
from .._models.correlation import WishartCorrelation
from .._models.forward_rates import WishartHJM
from .._transform.process import Wishart

_TYPICAL_YEARS = 10.0


class RateFactors(AffineAssets):
    """d assets whose log returns are scale·Y less half their variance.

    The scale gives them about the volatility of a 10-year bond, so that the default number of steps
    suits bonds. It changes nothing else.
    """

    process: Wishart
    rho: Float[Array, " d"]
    scale: Float[Array, ""]

    @property
    def asset_shape(self) -> tuple[int, ...]:
        return (self.process.d,)

    def loadings(self) -> Loadings:
        unscaled: Any = self
        covariance, shared_noise, _ = WishartCorrelation.loadings(unscaled)
        return Loadings(self.scale**2 * covariance, self.scale * shared_noise)

    def factors(self, log_return: Array, variance: Array) -> Array:
        return (log_return + variance / 2) / self.scale


def with_rate_factors(model: Model) -> Model:
    """`model`, with each `WishartHJM` in it replaced by its factors."""

    def replaced(part: Any) -> Any:
        if not isinstance(part, WishartHJM):
            return part
        size = _TYPICAL_YEARS * abs(jax.lax.stop_gradient(part.loadings)).max()
        return RateFactors(part.process, part.rho, jnp.where(size == 0, 1, size))

    return jax.tree.map(replaced, model, is_leaf=lambda x: isinstance(x, WishartHJM))
