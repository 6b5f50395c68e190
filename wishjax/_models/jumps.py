"""Lognormal jumps in the price."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from .._numerics import checks
from .._numerics.parameters import Parameter, Parameterised, SavedAs


class Jumps(Parameterised):
    r"""Price jumps that arrive at the rate $\lambda_0 + \mathrm{Tr}[\Lambda S]$.

    Each multiplies the price by $e^J$ with $J$ normal. The drift is compensated, so the forward is
    unchanged.

    Args:
        intensity: $\lambda_0$, in jumps a year.
        mean: The mean of $J$.
        std: The standard deviation of $J$.
        Lambda: A positive semidefinite d × d matrix, or `None` for a constant rate.
    """

    intensity: Float[Array, ""]
    mean: Float[Array, ""]
    std: Float[Array, ""]
    Lambda: Float[Array, "d d"] | None

    saved_as: ClassVar = SavedAs("Jumps", 1, ("intensity", "mean", "std"), ("Lambda",))

    def __init__(self, intensity: Any, mean: Any, std: Any, *, Lambda: Any = None) -> None:
        dtype = checks.float_dtype(intensity, mean, std, Lambda)
        intensity = checks.shaped("intensity", intensity, dtype, ())
        std = checks.shaped("std", std, dtype, ())
        self.intensity = jnp.asarray(checks.non_negative("intensity", intensity, dtype))
        self.mean = jnp.asarray(checks.shaped("mean", mean, dtype, ()))
        self.std = jnp.asarray(checks.non_negative("std", std, dtype))
        if Lambda is not None:
            d = max(checks.array("Lambda", Lambda, dtype).shape, default=1)
            Lambda = jnp.asarray(checks.covariance("Lambda", Lambda, dtype, d))
        self.Lambda = Lambda

    def added_to(
        self, v: Inexact[Array, "*batch d d"], z: Inexact[Array, "*batch"]
    ) -> tuple[Inexact[Array, "*batch d d"], Inexact[Array, "*batch"]]:
        """The Riccati equation's v and the constant rate of log E exp(zY), with these jumps."""
        half_variance = self.std**2 / 2
        compensator = jnp.expm1(self.mean + half_variance)
        # log E exp(z·compensated jumps), per unit of integrated intensity
        cumulant = jnp.expm1(z * (self.mean + z * half_variance)) - z * compensator
        if self.Lambda is not None:
            v = v - cumulant[..., None, None] * self.Lambda
        return v, self.intensity * cumulant

    def mean_square(self) -> Float[Array, ""]:
        """What one jump adds to realised variance, on average."""
        mean, std = self._size()
        return mean**2 + std**2

    def log_contract(self) -> Float[Array, ""]:
        """What one jump adds to the mean of −2 log(X/F)."""
        mean, std = self._size()
        return 2 * (checks.namespace(mean, std).expm1(mean + std**2 / 2) - mean)

    def _size(self) -> tuple[Any, Any]:
        """The mean and std. Concrete ones become NumPy's, so that a summary compiles nothing."""
        xp = checks.namespace(self.mean, self.std)
        return xp.asarray(self.mean), xp.asarray(self.std)

    def declared(self) -> dict[str, Parameter]:
        return {
            "intensity": Parameter("Jumps a year, whatever the factors", unit=0.5, low=0.0),
            "mean": Parameter("Mean of a jump in the log price", unit=0.2),
            "std": Parameter("Standard deviation of a jump in the log price", unit=0.2, low=0.0),
            "Lambda": Parameter(
                "Loadings of the jump intensity on the factors", "semidefinite", 10
            ),
        }
