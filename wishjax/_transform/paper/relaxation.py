"""The flow written around a root X of the algebraic equation.

With K = M − 2AX, E = exp(Kt), G = 2∫₀ᵗ exp(Ks) A exp(Kᵀs) ds and B = I + G(w − X),

    ψ = X + Eᵀ(w − X)B⁻¹E        ∫Tr[Aψ] = Tr[AX]t + ½ log det B.

K is stable, so nothing grows with t.
"""

import abc
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from ..._numerics import checks, elimination
from ..._numerics.matrices import (
    Matrix,
    Planes,
    each,
    from_planes,
    pair,
    planes,
    poison,
    product,
    size,
    to_planes,
)
from ..._xla.platforms import full_precision
from ..method import Method, as_complex, like
from ..problem import Problem
from ..roots import closed_loop, refined


class Relaxation(Method):
    """A method that supplies a first value of X, and E and G."""

    # The branch of the logarithm is known only while Re G is semidefinite. Where K oscillates, G
    # turns in the complex plane, so the horizon is crossed in this many steps.
    _STEPS: ClassVar[int]

    @abc.abstractmethod
    def _root(self, M: Matrix, Q: Matrix, v: Matrix) -> Matrix:
        """A root to within a few Newton steps, or NaN where the method does not apply."""

    @abc.abstractmethod
    def _propagators(self, K: Matrix, A: Matrix, t: Array, gap: Array) -> tuple[Matrix, Matrix]:
        """E and G/2. `gap` is ‖w − X‖, which multiplies any error in G."""

    @full_precision
    def flow(
        self, problem: Problem, t: Float[Array, "*#batch"]
    ) -> tuple[Inexact[Array, "*batch d d"], Inexact[Array, "*batch"]]:
        # X grows with the condition number of Q. Along Q's singular vectors its large entries stay
        # apart from its small ones, so their rounding does no harm.
        U = jnp.linalg.svd(jax.lax.stop_gradient(problem.process.Q))[2]
        turned = jax.tree.map(lambda x: product(U, x, U.mT), (problem.M, problem.v, problem.w))
        process = eqx.tree_at(lambda p: p.Q, problem.process, problem.process.Q @ U.mT)
        psi, area = self._aligned_flow(Problem(process, *turned), t)
        psi = product(U.mT, psi, U)
        return (psi + psi.mT) / 2, area

    def _aligned_flow(self, problem: Problem, t: Array) -> tuple[Array, Array]:
        A, eps = problem.process.A, float(jnp.finfo(t.dtype).eps)
        M, v = as_complex(problem.M), as_complex(problem.v)
        X = refined(M, A, v, self._guess(jax.lax.stop_gradient(problem)))
        gap = problem.start - X
        E, half = self._propagators(
            closed_loop(M, A, X), A, t / self._STEPS, size(jax.lax.stop_gradient(gap))
        )
        shape = problem.shape(t)
        E, G, gap = jnp.broadcast_arrays(*(to_planes(x, len(shape)) for x in (E, 2 * half, gap)))
        gap, log_det, amplification = _relax(E, G, gap, self._STEPS)
        psi = X + from_planes(gap)

        ok = (amplification < eps**-0.5) & (size(X) < eps**-0.5 * (1 + size(psi)))
        if jnp.issubdtype(problem.dtype, jnp.complexfloating):
            half = jax.lax.stop_gradient(half)
            ok &= checks.semidefinite(half.real, eps**0.4 * size(half))
        area = pair(A, X) * t + log_det / 2
        return like(problem, poison(psi, each(ok))), like(problem, poison(area, ok))

    def _guess(self, problem: Problem) -> Matrix:
        """With v = 0, zero is an exact root. It serves if M is not unstable or if w = 0 too."""
        M, A = as_complex(problem.M), problem.process.A
        X = self._root(M, problem.process.Q, as_complex(problem.v))
        unstable = abs(pair(A, X)) > float(jnp.finfo(A.dtype).eps) ** 0.4 * size(M)
        zero = (size(problem.v) == 0) & (~unstable | ~problem.start.any())
        return X * each(~zero).astype(X.dtype)


def _relax(E: Planes, G: Planes, gap: Planes, steps: int) -> tuple[Planes, Array, Array]:
    """ψ − X, log det B and the growth of rounding, given E and G over one step."""

    def step(gap: Planes, _: None) -> tuple[Planes, tuple]:
        coupling = planes.product(G, gap)
        W, det = elimination.inverse(planes.identity(G) + coupling)
        log_det = elimination.log_det(det, G, planes.product(W, G))[0]
        sizes = jax.lax.stop_gradient((planes.frobenius(coupling), planes.trace(abs(W)) / len(W)))
        return planes.product(planes.transpose(E), planes.product(gap, planes.product(W, E))), (
            log_det,
            sizes,
        )

    gap, (log_det, (coupling, inverse)) = jax.lax.scan(step, gap, length=steps)
    growth = (1 + coupling[0]) * inverse[0] * jnp.maximum(inverse[1:], 1).prod(0)
    return gap, log_det.sum(0), growth
