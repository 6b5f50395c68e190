"""Variation of constants around a root of the algebraic equation."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from ..._numerics.exponential import gramians
from ..._numerics.matrices import Matrix, each, size
from ..._xla.platforms import full_precision
from ..roots import general_root
from .relaxation import Relaxation


class VariationOfConstants(Relaxation):
    r"""Variation of constants, for any $M$ and $Q$ that give the algebraic equation a root $X$.

    With $A = Q^TQ$ and $K = M - 2AX$,

    $$\psi = X + e^{K^Tt}\Big[(w - X)^{-1} + 2\int_0^t e^{Ks}Ae^{K^Ts}ds\Big]^{-1}e^{Kt}.$$

    The integral is a block of a matrix exponential, so there is no time grid, and $w - X$ is never
    inverted. The result is NaN where there is no root, as for $M = Q = 0$ with $v \ne 0$.
    """

    _STEPS: ClassVar[int] = 4

    @full_precision
    def _root(self, M: Matrix, Q: Matrix, v: Matrix) -> Matrix:
        # Any root will do. Where none stabilises, Newton's method may still find one from zero.
        X = general_root(M, Q.mT @ Q, v)
        return jnp.where(each(jnp.isfinite(size(X))), X, 0)

    def _propagators(self, K: Matrix, A: Matrix, t: Array, gap: Array) -> tuple[Matrix, Matrix]:
        return gramians(K, A, t)[:2]
