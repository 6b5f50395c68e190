"""The Wishart process."""

from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._numerics import checks
from .._numerics.parameters import Parameter, Parameterised, SavedAs
from .._xla.platforms import full_precision


class Wishart(Parameterised):
    r"""A Wishart process on the positive semidefinite d × d matrices.

    $$dS = (b + MS + SM^T)\,dt + \sqrt{S}\,dW\,Q + Q^T dW^T\sqrt{S}$$

    Args:
        S0: The state today, symmetric and positive semidefinite.
        M: The mean-reversion matrix. Any real matrix.
        Q: The volatility of volatility. Any real matrix; it may be singular.
        alpha: Sets $b = \alpha Q^TQ$. At least d − 1.
        b: A general drift, in place of `alpha`, with $b - (d-1)Q^TQ$ positive semidefinite.
        gindikin: `False` admits any `alpha` ≥ 0, or any positive semidefinite `b`. The formulas
            still give numbers below the bound, but no process stands behind them.

    Of `alpha` and `b`, the field that was not given is `None`; `drift` is the matrix either way.
    """

    S0: Float[Array, "d d"]
    M: Float[Array, "d d"]
    Q: Float[Array, "d d"]
    alpha: Float[Array, ""] | None
    b: Float[Array, "d d"] | None
    gindikin: bool = eqx.field(static=True)

    saved_as: ClassVar = SavedAs("Wishart", 1, ("S0", "M", "Q", "gindikin"), ("alpha", "b"))

    def __init__(
        self, S0: Any, M: Any, Q: Any, alpha: Any = None, *, b: Any = None, gindikin: bool = True
    ) -> None:
        if (alpha is None) == (b is None):
            got = "neither" if alpha is None else "both"
            raise ValueError(f"give exactly one of alpha and b, got {got}")
        dtype = checks.float_dtype(S0, M, Q, b)
        shape = checks.array("S0", S0, dtype).shape
        if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
            raise ValueError(f"S0 must be a square matrix of shape (d, d), got shape {shape}")
        d = shape[0]
        if d > checks.MAX_DIMENSION:
            raise ValueError(f"S0 must have at most {checks.MAX_DIMENSION} rows, got {d}")
        Q = checks.shaped("Q", Q, dtype, shape)
        self.S0 = jnp.asarray(checks.covariance("S0", S0, dtype, d))
        self.M = jnp.asarray(checks.shaped("M", M, dtype, shape))
        self.Q = jnp.asarray(Q)
        self.gindikin = bool(gindikin)
        bound = d - 1 if gindikin else 0
        self.alpha = None if alpha is None else jnp.asarray(_checked_alpha(alpha, dtype, bound))
        self.b = None if b is None else jnp.asarray(_checked_b(b, Q, bound))

    @property
    def d(self) -> int:
        """The number of rows of the state."""
        return self.S0.shape[-1]

    @property
    @full_precision
    def A(self) -> Float[Array, "d d"]:
        """$Q^TQ$."""
        return self.Q.mT @ self.Q

    @property
    def drift(self) -> Float[Array, "d d"]:
        """The constant drift $b$, whether it was given as `b` or as `alpha`."""
        return self.b if self.b is not None else self.A * jnp.asarray(self.alpha)

    def declared(self) -> dict[str, Parameter]:
        least = self.d - 1.0 if self.gindikin else 0.0
        return {
            "S0": Parameter("The factors today", "semidefinite", 0.04),
            "M": Parameter("Mean reversion of the factors"),
            "Q": Parameter("Volatility of the factors", unit=0.5),
            "alpha": Parameter("The factors' upward drift, as a multiple of QᵀQ", low=least),
            "b": Parameter("The factors' upward drift", "semidefinite", 0.04),
        }


_LIFT = " (the Gindikin bound; gindikin=False lifts it)"


def _checked_alpha(alpha: Any, dtype: np.dtype, bound: int) -> Any:
    alpha = checks.shaped("alpha", alpha, dtype, ())
    wanted = f"at least d - 1 = {bound}{_LIFT}" if bound else "non-negative"
    return checks.require("alpha", alpha, alpha >= bound, wanted)


@full_precision
def _checked_b(b: Any, Q: Any, bound: int) -> Any:
    b = checks.covariance("b", b, Q.dtype, len(Q))
    excess = b - bound * Q.T @ Q
    return checks.constrain(
        b,
        checks.semidefinite(excess, checks.slack(Q.dtype) * abs(b).max()),
        lambda: (
            f"b - (d - 1) QᵀQ must be positive semidefinite{_LIFT}, got smallest eigenvalue "
            f"{np.linalg.eigvalsh(excess)[0]:.6g}"
        ),
    )
