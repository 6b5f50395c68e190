"""The closed-form kernel for d = 1, in a form that stays accurate as Q goes to zero."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from ...linalg._elementary import exp, log, polynomial, reciprocal, scale, size, sqrt
from ...linalg._fusion import stored, stored_for_derivatives
from ..problem import Problem
from .base import ClosedForm, as_complex, like

_NEAR = 0.01  # Below this, log(1 + x)/x is summed as a series.
_LOG1P = [(-1) ** n / (n + 1) for n in range(8)]


class OneFactor(ClosedForm):
    """With λ² = M² + 2Av, X = v/(λ − M) and g = (1 − exp(−2λt))/(2λ),

    ψ = (w + (v + (M − λ)w)g)/B and ∫ψ = Xt + log(B)/(2A), where B = 1 + 2A(w − X)g.
    """

    def flow(
        self, problem: Problem, t: Float[Array, "*#batch"]
    ) -> tuple[Inexact[Array, "*batch 1 1"], Inexact[Array, "*batch"]]:
        psi, integral = _solve(problem, t)
        return psi[..., None, None], problem.process.A[0, 0] * integral

    def solve(
        self, problem: Problem, t: Float[Array, "*#batch"]
    ) -> tuple[Inexact[Array, "*batch 1 1"], Inexact[Array, "*batch"]]:
        psi, integral = _solve(problem, t)
        return psi[..., None, None], problem.process.drift[0, 0] * integral

    def amplification(self, problem: Problem) -> Float[Array, "*batch"]:
        A, M, v, w, root = _scalars(problem)
        terms = size(root) + size(M) + 2 * A * size(w) + size(v) + 1
        return terms / jnp.minimum(size(root), size(root - M))


def _scalars(problem: Problem) -> tuple[Array, Array, Array, Array, Array]:
    A = problem.process.A[0, 0]
    M, v, w = (as_complex(x[..., 0, 0]) for x in (problem.M, problem.v, problem.start))
    return A, M, v, w, stored(sqrt(M * M + scale(v, 2 * A)))


def _solve(problem: Problem, t: Float[Array, "*#batch"]) -> tuple[Array, Array]:
    """ψ and ∫ψ."""
    A, M, v, w, root = _scalars(problem)
    # λ − M cancels where M is unstable, but (λ − M)(λ + M) = 2Av.
    unstable = size(root + M) > size(root - M)
    gap = stored(
        jnp.where(
            unstable, scale(v, 2 * A) * reciprocal(jnp.where(unstable, root + M, 1)), root - M
        )
    )
    X = stored(v * reciprocal(gap))
    g = stored_for_derivatives((1 - exp(scale(root, -2 * t))) * reciprocal(2 * root))
    transient = (w - X) * g
    x = scale(transient, 2 * A)
    near = size(x) < _NEAR
    far = jnp.where(near, 1, x)
    ratio = jnp.where(near, polynomial(x, _LOG1P), log(1 + far) * reciprocal(far))
    psi = (w + (v - gap * w) * g) * reciprocal(1 + x)
    return like(problem, psi), like(problem, scale(X, t) + transient * ratio)
