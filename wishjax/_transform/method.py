"""What a Riccati method provides."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact

from .._numerics.matrices import norm, pair
from .problem import Problem
from .time_integral import integrate

# The closed form of φ multiplies its rounding by alpha. From this alpha on, φ is found by the
# quadrature for a general b instead.
LARGEST_ALPHA = 1e3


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
        fixed, closed = jax.lax.stop_gradient(problem), 0
        if process.d == 1:
            A, b = process.A[0, 0], process.drift[0, 0]
            multiple = b < LARGEST_ALPHA * A
            closed = jnp.where(multiple, b / jnp.where(multiple, A, 1) * area, 0)
            t = jnp.where(multiple, 0, t)
        rate = fixed.rate() + 2 * norm(fixed.process.A) * norm(fixed.start)
        phi = integrate(
            lambda s: pair(self.flow(problem, s)[0], process.drift),
            jnp.broadcast_to(t, area.shape),
            rate,
            area.dtype,
        )
        return psi, closed + phi

    def exponent(self, problem: Problem, t: Float[Array, "*#batch"], drift: Array) -> Array:
        """drift·t − φ(t) − Tr[ψ(t)S₀], the logarithm of a transform."""
        psi, phi = self.solve(problem, t)
        return drift * t - phi - pair(psi, problem.process.S0)


class ClosedForm(Method):
    """A fast formula that loses digits near the points where it degenerates."""

    def prepared(self, problem: Problem) -> Problem:
        """`problem`, with any work done that `amplification` and the solution would each repeat."""
        return problem

    @abc.abstractmethod
    def amplification(self, problem: Problem, slopes: Array | bool = False) -> Array:
        """An estimate of its error at any time, in units of rounding. May be inf or NaN.

        With `slopes` it covers derivatives too, which lose more digits near a zero eigenvalue.
        """


def as_complex(x: Inexact[Array, "*batch"]) -> Complex[Array, "*batch"]:
    return x.astype(jnp.result_type(x, jnp.complex64))


def like(problem: Problem, x: Complex[Array, "*batch"]) -> Inexact[Array, "*batch"]:
    """`x`, or its real part if the problem is real."""
    return x if jnp.issubdtype(problem.dtype, jnp.complexfloating) else x.real
