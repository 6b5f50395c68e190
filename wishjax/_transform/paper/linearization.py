"""Radon's linearisation of the Riccati equation, in steps."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from ..._numerics import elimination
from ..._numerics.loops import anywhere, bounded_while
from ..._numerics.matrices import Matrix, Planes, each, from_planes, pair, planes, to_planes, trace
from ...linalg import _iterative as iterative
from ..kernels.doubling import Doubling
from ..method import Method
from ..problem import Problem
from ..roots import hamiltonian

_MAX_STEPS = 256


class Linearization(Method):
    r"""The linearisation of Grasselli and Tebaldi, for any $M$ and $Q$.

    With $Z$ the blocks of $\exp\big(h\begin{bmatrix}M & 2Q^TQ\\ v & -M^T\end{bmatrix}\big)$ and
    $F = \psi Z_{12} + Z_{22}$, a step of length $h$ is

    $$\psi \leftarrow F^{-1}(\psi Z_{11} + Z_{21}),\qquad
    \phi \leftarrow \phi + \tfrac\alpha2(\log\det F + h\,\mathrm{Tr}M).$$

    One step over a long horizon would lose the slow modes to the fast ones, and the logarithm's
    branch with them, so each step spans at most one time constant of the fastest mode. Where that
    takes hundreds of steps, the step's map is squared instead of repeated.
    """

    def flow(
        self, problem: Problem, t: Float[Array, "*#batch"]
    ) -> tuple[Inexact[Array, "*batch d d"], Inexact[Array, "*batch"]]:
        steps = jnp.floor(jax.lax.stop_gradient(t) * jax.lax.stop_gradient(problem).rate()) + 1
        stiff = steps > _MAX_STEPS
        steps = jnp.where(stiff, 1, steps)
        psi, area = _march(problem, jnp.where(stiff, 0, t) / steps, steps)

        def squared() -> tuple[Array, Array]:
            far_psi, far_area = Doubling().flow(problem, jnp.where(stiff, t, 0))
            return jnp.where(each(stiff), far_psi, psi), jnp.where(stiff, far_area, area)

        return jax.lax.cond(anywhere(stiff), squared, lambda: (psi, area))


def blocks(problem: Problem, h: Float[Array, "*#batch"]) -> list[Matrix]:
    """Z₁₁, Z₁₂, Z₂₁ and Z₂₂ over the step h."""
    Z = iterative.exp(hamiltonian(problem.M, problem.process.A, problem.v) * each(h))
    rows = jnp.split(Z.astype(problem.dtype), 2, -2)
    return [block for row in rows for block in jnp.split(row, 2, -1)]


def _march(problem: Problem, h: Array, steps: Array) -> tuple[Array, Array]:
    shape, d = problem.shape(h), problem.process.d
    Z11, Z12, Z21, Z22, w = (to_planes(x, len(shape)) for x in (*blocks(problem, h), problem.start))
    inverse, base = elimination.inverse(Z22)
    G = jnp.broadcast_to(planes.product(Z12, inverse), (d, d, *shape))
    # F = (I + ψG)Z₂₂. Taking out the leading term keeps log det Z₂₂ on the principal branch.
    leading = h * h * pair(problem.process.A, problem.v)
    offset = leading + jnp.log(base * jnp.exp(h * trace(problem.M) - leading))

    def step(state: tuple[Planes, Array, Array]) -> tuple[Planes, Array, Array]:
        psi, total, left = state
        inverse, det = elimination.inverse(planes.product(psi, Z12) + Z22)
        log_det, _ = elimination.log_det(det / base, G, planes.product(Z12, inverse))
        new = planes.product(inverse, planes.product(psi, Z11) + Z21)
        new = (new + planes.transpose(new)) / 2
        return jnp.where(left > 0, new, psi), total + jnp.where(left > 0, log_det, 0), left - 1

    start = jnp.broadcast_to(w.astype(problem.dtype), G.shape), jnp.zeros(shape, problem.dtype)
    # The count of a bad member is NaN, and one step spreads that to its result.
    left = jnp.nan_to_num(steps, nan=1)
    psi, total, _ = bounded_while(lambda s: s[2] > 0, step, (*start, left), _MAX_STEPS)
    return from_planes(psi), (total + steps * offset) / 2
