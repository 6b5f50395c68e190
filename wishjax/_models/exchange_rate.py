"""One exchange rate out of a model of several currencies."""

from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._numerics import checks
from .._numerics.parameters import Parameter, SavedAs
from .._transform.process import Wishart
from .base import AffineAssets, AssetModel, Loadings
from .correlation import WishartCorrelation


class ExchangeRate(AffineAssets):
    r"""One asset whose variance is $a^TSa$, as a ratio of two assets of a `WishartCorrelation` is.

    $$dX/X = a^T\sqrt{S}\,(dW\rho + \sqrt{1 - \rho^T\rho}\,dB)$$

    Args:
        process: The covariance process, under the measure of the quote currency.
        rho: As for `WishartCorrelation`.
        exposure: The d numbers $a$.
    """

    process: Wishart
    rho: Float[Array, " d"]
    exposure: Float[Array, " d"]

    saved_as: ClassVar = SavedAs("ExchangeRate", 2, ("process", "rho", "exposure"))
    rotations: ClassVar = frozenset({"noise"})

    def __init__(self, process: Wishart, rho: Any, exposure: Any) -> None:
        self.process = process
        self.rho = WishartCorrelation(process, rho).rho
        self.exposure = jnp.asarray(
            checks.shaped("exposure", exposure, process.S0.dtype, (process.d,))
        )

    def loadings(self) -> Loadings:
        column = self.exposure[:, None]
        return Loadings((column * self.exposure)[None, None], (column * self.rho)[None])

    def declared(self) -> dict[str, Parameter]:
        return {
            "rho": Parameter("Correlation of the currencies with the factors", "contraction"),
            "exposure": Parameter("The log rate as a sum of the currencies' log prices", "given"),
        }

    def title(self) -> str:
        return f"Wishart exchange rate (d = {self.process.d})"


def exchange_rate(model: AssetModel, base: np.ndarray, quote: np.ndarray) -> AssetModel:
    """The price of one currency in another, under the second one's measure.

    The assets of `model`, which is made of `WishartCorrelation` parts, are the currencies' prices
    in a numeraire. `base` and `quote` are each a unit vector that picks a currency, or zero for the
    numeraire.
    """

    def one(part: Any) -> Any:
        if not isinstance(part, AffineAssets):
            return part
        # Girsanov's theorem: the change of measure adds the quote currency's tilt to M.
        M = part.tilt(jnp.asarray(quote, part.dtype))[0].M
        process = eqx.tree_at(lambda p: p.M, part.process, M)
        return ExchangeRate(process, part.loadings().shared_noise[0, 0], base - quote)

    return jax.tree.map(one, model, is_leaf=lambda x: isinstance(x, AffineAssets))
