"""The stabilising solution of the algebraic Riccati equation."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact

from .._numerics import checks
from .._numerics.loops import anywhere
from .._numerics.matrices import Matrix, each, poison, size
from .._xla.platforms import full_precision
from .laplace import arguments
from .method import as_complex
from .process import Wishart
from .roots import closed_loop, explicit_root, general_root, refined


def algebraic_riccati(process: Wishart, v: Any) -> Inexact[Array, "*batch d d"]:
    r"""The stabilising solution of $XM + M^TX - 2XQ^TQX + v = 0$.

    It makes $M - 2Q^TQX$ stable, and it is the limit of $\psi(t)$ from any $w$ near it. Where
    $M^T(Q^TQ)^{-1}$ is symmetric it comes from the explicit formula of Gnoatto and Grasselli, and
    otherwise from the sign of the Hamiltonian matrix.

    Args:
        process: The process, which supplies $M$ and $Q$.
        v: Symmetric matrices of shape `(..., d, d)`, real or complex.

    Returns:
        $X$, in the shape of `v` and real if `v` is.

    Raises:
        ValueError: If no stabilising solution exists. Traced, the result is NaN.
    """
    problem = arguments(process, None, v)
    X = stabilising(problem.M, process.Q, problem.v)
    if not checks.is_traced(X):
        wanted = "such that the equation has a stabilising solution for this process"
        checks.require("v", problem.v, np.isfinite(X).all((-1, -2)), wanted)
    return X


@jax.jit
@full_precision
def stabilising(M: Matrix, Q: Matrix, v: Matrix) -> Matrix:
    """The stabilising root, and NaN where there is none."""
    real = not jnp.iscomplexobj(M + v)
    M, v = as_complex(M), as_complex(v)
    A = Q.mT @ Q
    X = refined(M, A, v, _guess(*jax.lax.stop_gradient((M, Q, v))))
    K = jax.lax.stop_gradient(closed_loop(M, A, X))
    margin = float(jnp.finfo(Q.dtype).eps) ** 0.7 * size(K)
    stable = jnp.linalg.eigvals(jnp.nan_to_num(K)).real.max(-1) < -margin
    return poison(X.real if real else X, each(stable))


def _guess(M: Matrix, Q: Matrix, v: Matrix) -> Matrix:
    X = explicit_root(M, Q, v)
    missing = each(~jnp.isfinite(size(X)))
    return jax.lax.cond(
        anywhere(missing), lambda: jnp.where(missing, general_root(M, Q.mT @ Q, v), X), lambda: X
    )
