"""Matrix functions with no eigenvectors: smooth to every order, and right for defective input."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._numerics.exponential import gramians
from .._numerics.matrices import Matrix, each, identity, poison, size
from .._xla.platforms import full_precision

# With more iterations, rounding alone could push an eigenvalue off the branch cut, and the
# iteration would converge to an arbitrary branch.
_ITERATIONS = 36
_ROOTS = 4
_NODES = 32


def exp(X: Matrix) -> Matrix:
    return gramians(X, jnp.zeros_like(X), jnp.ones((), X.real.dtype))[0]


def cosh(X: Matrix) -> Matrix:
    return _hyperbolic(X)[0]


def sinh(X: Matrix) -> Matrix:
    return _hyperbolic(X)[1]


@full_precision
def sqrt(X: Matrix) -> Matrix:
    """Denman and Beavers's iteration; NaN where it does not converge."""

    def step(pair: Array, _: None) -> tuple[Array, None]:
        return (pair + jnp.linalg.inv(pair)[::-1]) / 2, None

    start = jnp.stack(jnp.broadcast_arrays(X, identity(X)))
    (root, inverse), _ = jax.lax.scan(step, start, length=_ITERATIONS)
    tolerance = float(jnp.finfo(X.dtype).eps) ** 0.7
    ok = size(root @ root - X) <= tolerance * size(X)
    return poison(root, each(ok & (size(root @ inverse - identity(X)) <= tolerance**0.5)))


@full_precision
def log(X: Matrix) -> Matrix:
    """Repeated square roots, then log(I + Y) = ∫₀¹ (I + sY)⁻¹Y ds by Gauss–Legendre."""
    root, _ = jax.lax.scan(lambda Y, _: (sqrt(Y), None), X, length=_ROOTS)
    nodes, weights = (
        each(jnp.asarray(x, X.dtype)).reshape(-1, *[1] * X.ndim)
        for x in np.polynomial.legendre.leggauss(_NODES)
    )
    Y = root - identity(X)
    integral = (weights / 2 * jnp.linalg.inv(identity(X) + (nodes + 1) / 2 * Y)).sum(0)
    return 2**_ROOTS * integral @ Y


def _hyperbolic(X: Matrix) -> list[Array]:
    """cosh X and sinh X are the blocks of exp [[0, X], [X, 0]], which has no cancellation."""
    zero = jnp.zeros_like(X)
    return jnp.split(exp(jnp.block([[zero, X], [X, zero]]))[..., : X.shape[-1], :], 2, -1)
