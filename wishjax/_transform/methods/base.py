"""What a Riccati method provides."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from ..problem import Problem, norm, pair
from ..time_integral import integrate


class Method(eqx.Module):
    """A way to solve a `Problem`. A subclass supplies `flow`, and may speed up the rest.

    Methods need not detect a moment explosion: their callers mask it.
    """

    @abc.abstractmethod
    def flow(
        self, problem: Problem, t: Float[Array, "*#batch"]
    ) -> tuple[Inexact[Array, "*batch d d"], Inexact[Array, "*batch"]]:
        """ψ(t) and ∫₀ᵗ Tr[Aψ] ds, in `problem.dtype`, with batch shape `problem.shape(t)`."""

    def check(self, problem: Problem) -> None:
        """Raise `ValueError` if the method cannot solve this concrete problem."""

    def solve(
        self, problem: Problem, t: Float[Array, "*#batch"]
    ) -> tuple[Inexact[Array, "*batch d d"], Inexact[Array, "*batch"]]:
        """ψ(t) and φ(t)."""
        process = problem.process
        psi, area = self.flow(problem, t)
        if process.alpha is not None:
            return psi, process.alpha * area
        # Tr[bψ] has no closed antiderivative unless b is a multiple of A.
        fixed = jax.lax.stop_gradient(problem)
        rate = fixed.rate() + 2 * norm(fixed.process.A) * norm(fixed.start)
        phi = integrate(
            lambda s: pair(self.flow(problem, s)[0], process.drift),
            jnp.broadcast_to(t, area.shape),
            rate,
            area.dtype,
        )
        return psi, phi

    def log_transform(self, problem: Problem, t: Float[Array, "*#batch"]) -> Array:
        """−φ(t) − Tr[ψ(t)S₀]."""
        psi, phi = self.solve(problem, t)
        return -phi - pair(psi, problem.process.S0)

    def transform(self, problem: Problem, t: Float[Array, "*#batch"], drift: Array) -> Array:
        """exp(drift·t − φ(t) − Tr[ψ(t)S₀])."""
        return jnp.exp(self.log_transform(problem, t) + drift * t)
