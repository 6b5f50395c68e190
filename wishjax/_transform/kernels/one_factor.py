"""The closed-form kernel for d = 1, in a form that stays accurate as Q goes to zero."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from ..._numerics.elementary import exp, log, polynomial, reciprocal, scale, size, sqrt
from ..._xla.fusion import stored, stored_for_derivatives
from ..method import ClosedForm, as_complex, like
from ..problem import Problem
from .series import EXPM1, LOG1P, NEAR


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

    def amplification(self, problem: Problem, slopes: Array | bool = False) -> Array:
        A, M, _, w, root = _scalars(problem)
        terms = size(root) + size(M) + 2 * A * size(w) + 1
        terms = terms / jnp.minimum(size(root), size(root - M))
        return terms + jnp.where(slopes, 1 / size(root) ** 2, 0)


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
    mean, mean_less_one = _over_x(scale(root, -2 * t), lambda y: exp(y) - 1, EXPM1)
    g = stored_for_derivatives(scale(mean, t))
    x = scale((w - X) * g, 2 * A)
    ratio, ratio_less_one = _over_x(x, lambda x: log(1 + x), LOG1P)
    psi = (w + (v - gap * w) * g) * reciprocal(1 + x)
    integral = w * g * ratio - X * (scale(mean_less_one, t) + g * ratio_less_one)
    return like(problem, psi), like(problem, integral)


def _over_x(x: Array, f: Callable[[Array], Array], series: list[float]) -> tuple[Array, Array]:
    """f(x)/x, where f has slope one at zero, and that less one, which is x·Σ series[n]·xⁿ."""
    near = size(x) < NEAR
    far = jnp.where(near, 1, x)
    quotient, rest = f(far) * reciprocal(far), x * polynomial(jnp.where(near, x, 0), series)
    return jnp.where(near, 1 + rest, quotient), jnp.where(near, rest, quotient - 1)
