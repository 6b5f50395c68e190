"""The matrix Cameron–Martin formula of Gnoatto and Grasselli.

It is evaluated around the paper's explicit root X, as in `relaxation`, with three precautions.

- For a small Q the two terms of X cancel, so Newton's method restores its last digits.
- B = G(G⁻¹ + w − X) is a product of complex symmetric matrices with positive real parts. Their
  pivots stay in the right half-plane, and fix the branch of log det B. Near an explosion that holds
  for G only over part of the horizon, so the formula is applied in two halves.
- The formula holds only on the symmetric family, so its own derivative across that family would be
  wrong. X and G are differentiated through the Lyapunov equations that they satisfy for every M.
"""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..._numerics.exponential import gramians
from ..._numerics.loops import anywhere
from ..._numerics.matrices import Matrix, each, product, size
from ...linalg._spectral import EXP, evaluate
from ..problem import Problem
from ..roots import defect_limit, defects, explicit_root, lyapunov
from .relaxation import Relaxation

_CANCELLATION = 300.0
_INSTEAD = "Leave out method=, or use Linearization(), which takes any M and Q."


class CameronMartin(Relaxation):
    r"""The explicit formula of Gnoatto and Grasselli, for $M^TA^{-1} = A^{-1}M$ with $A = Q^TQ$.

    With $\bar v = Q(2v + M^TA^{-1}M)Q^T$, $\bar w = Q(2w - A^{-1}M)Q^T$ and
    $F = \cosh\sqrt{\bar v}t + \bar w\,\bar v^{-1/2}\sinh\sqrt{\bar v}t$,

    $$\psi = \tfrac12(A^{-1}M + Q^{-1}F^{-1}F'Q^{-T}),\qquad
    \phi = \tfrac\alpha2(t\,\mathrm{Tr}M + \log\det F).$$

    The growing exponential is divided out of $F$, so nothing overflows, and the logarithm follows
    its branch. A general `b` gets $\phi$ by quadrature. Derivatives are those of the true transform
    in every direction, including directions that break the symmetry.

    A problem that breaks the symmetry, or has a singular $Q$, raises `ValueError`, or gives NaN if
    it is traced. The volatility model qualifies when $M = AU$ and $R^T = QV$ for symmetric $U$ and
    $V$.
    """

    _STEPS: ClassVar[int] = 2

    def check(self, problem: Problem) -> None:
        Q = problem.process.Q
        asymmetry, conditioning = _worst_defects(problem.M, Q)
        limit = defect_limit(Q)
        if conditioning < limit:
            raise ValueError(
                "CameronMartin needs an invertible Q, got a singular one: its reciprocal condition "
                f"number is {conditioning:.3g}, below {limit:.1g}. {_INSTEAD}"
            )
        if asymmetry > limit:
            raise ValueError(
                "CameronMartin needs the symmetry condition MᵀA⁻¹ = A⁻¹M, where A = QᵀQ and M "
                f"includes a model's correlation term, got a relative asymmetry of "
                f"{asymmetry:.3g}, above {limit:.1g}. {_INSTEAD}"
            )

    def _root(self, M: Matrix, Q: Matrix, v: Matrix) -> Matrix:
        return explicit_root(M, Q, v)

    def _propagators(self, K: Matrix, A: Matrix, t: Array, gap: Array) -> tuple[Matrix, Matrix]:
        # K = −Qᵀ√v̄ Q⁻ᵀ, so these are exp(−√v̄t) and exp(−√v̄t) sinh(√v̄t)/√v̄ in Q's coordinates.
        E = evaluate(EXP, K * each(t))
        limit, regular = lyapunov(K, A)
        G = limit - product(E, limit, E.mT)
        # That difference cancels as v̄ becomes singular, where sinh(x)/x needs its series.
        cancels = ~regular | (gap * size(jax.lax.stop_gradient(limit)) > _CANCELLATION)

        def series() -> Matrix:
            return jnp.where(each(cancels), gramians(K, A, t)[1], G)

        G = jnp.broadcast_to(G, jnp.broadcast_shapes(G.shape, each(cancels).shape))
        return E, jax.lax.cond(anywhere(cancels), series, lambda: G)


@jax.jit
def _worst_defects(M: Matrix, Q: Matrix) -> tuple[Array, Array]:
    asymmetry, conditioning = defects(M, Q)
    return asymmetry.max(initial=0), conditioning
