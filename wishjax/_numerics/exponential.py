"""The matrix exponential and its Lyapunov integrals, by scaling and squaring."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .loops import anywhere
from .matrices import Matrix, MatrixAxes, each, identity, poison, size

_ORDER = 12
_SQUARINGS = 64
# A product of 2 × 2 matrices is slow under `jacfwd` as a reduction, so its sums are written out.
product = MatrixAxes(rows=-2, unroll=2).product


def gramians(M: Matrix, X: Matrix, t: Float[Array, "*#batch"]) -> tuple[Matrix, Matrix, Matrix]:
    """exp(Mt), G(t) = ∫₀ᵗ exp(Ms) X exp(Mᵀs) ds and ∫₀ᵗ G ds, for any M and symmetric X.

    These are the blocks of Van Loan's exponential, doubled in a form that holds no exp(−Mt).
    """
    reach = jax.lax.stop_gradient(size(M) * abs(t))
    count = jnp.ceil(jnp.log2(jnp.maximum(8 * reach, 1)))
    step = M * each(t * jnp.ldexp(jnp.ones_like(count), -count.astype(jnp.int32)))
    step, X = jnp.broadcast_arrays(step, X.astype(jnp.result_type(step, X)))
    step = step.astype(X.dtype)
    eye = identity(X)

    def horner(state: tuple, k: Array) -> tuple[tuple, None]:
        F, first, _ = state
        moved = product(step, first)
        return (product(step, eye + F) / k, X + (moved + moved.mT) / (k + 1), first / (k + 1)), None

    orders = jnp.arange(_ORDER, 0, -1).astype(X.dtype)
    (F, first, second), _ = jax.lax.scan(horner, (jnp.zeros_like(X), X, X), orders)

    def double(state: tuple, active: Array) -> tuple:
        # Both E = exp(Mt) and F = E − I are carried: F is accurate for slow modes, and E once the
        # matrix has decayed. The integrals are held as averages, G/t and ∫G/t².
        E, F, first, second = state
        F = 2 * F + product(F, F)
        doubled = (
            jnp.where(each(size(E) < 0.5), product(E, E), eye + F),
            F,
            (first + product(E, first, E.mT)) / 2,
            (second + first + product(E, second, E.mT)) / 4,
        )
        return tuple(jnp.where(each(active), x, y) for x, y in zip(doubled, state, strict=True))

    def advance(state: tuple, k: Array) -> tuple[tuple, None]:
        return jax.lax.cond(anywhere(k < count), double, lambda s, _: s, state, k < count), None

    levels = jnp.arange(_SQUARINGS, dtype=count.dtype)
    (E, _, first, second), _ = jax.lax.scan(advance, (eye + F, F, first, second), levels)
    one, t = poison(jnp.ones_like(each(count)), each(count <= _SQUARINGS)), each(t)
    return E * one, first * (t * one), second * (t * t * one)
