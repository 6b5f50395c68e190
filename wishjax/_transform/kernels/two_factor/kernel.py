"""ψ, φ and the transform from the five numbers y = (D, n, e), with the branch of the logarithm."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from ...._numerics.elementary import log, reciprocal, scale, size, twice
from ...._xla.fusion import stored, stored_for_derivatives
from ...method import ClosedForm, like
from ...problem import Problem
from .basis import Basis, Point, basis_at, combination
from .spectrum import entries, prepared, spectrum

# The weights W for which Tr[Wψ] is ψ₁₁, ψ₁₂ and ψ₂₂
_PICKS = np.array([[[1, 0], [0, 0]], [[0, 0.5], [0.5, 0]], [[0, 0], [0, 1]]])


class TwoFactor(ClosedForm):
    """Three complex exponentials and one logarithm for each point."""

    def prepared(self, problem: Problem) -> Problem:
        return prepared(problem)

    def flow(
        self, problem: Problem, t: Float[Array, "*#batch"]
    ) -> tuple[Inexact[Array, "*batch 2 2"], Inexact[Array, "*batch"]]:
        paired, det, log_det, growth = _solution(problem, t)
        n11, n12, n22 = jax.vmap(paired)(_PICKS.astype(t.dtype)) * stored(reciprocal(det))
        psi = jnp.stack([jnp.stack([n11, n12], -1), jnp.stack([n12, n22], -1)], -2)
        return like(problem, psi), like(problem, 0.5 * (log_det + scale(growth, t)))

    def exponent(self, problem: Problem, t: Float[Array, "*#batch"], drift: Array) -> Array:
        process = problem.process
        if process.alpha is None:
            return super().exponent(problem, t, drift)
        paired, det, log_det, growth = _solution(problem, t)
        rate = stored(drift - scale(growth, process.alpha / 2))
        ratio = paired(process.S0) * reciprocal(det)
        return like(problem, scale(rate, t) - scale(log_det, process.alpha / 2) - ratio)

    def amplification(self, problem: Problem, slopes: Array | bool = False) -> Array:
        own = spectrum(prepared(problem))
        D, p = own.functions.D, own.gap + twice(own.product)
        f1, f2, f3, f4 = map(
            size, (D.first, D.second, D.third + p * D.first, D.fourth + p * D.second)
        )
        s, gap, split = size(own.s), size(own.gap), 4 * size(own.product)
        rate = sum(size(problem.M[..., i, j]) for i in (0, 1) for j in (0, 1))
        v11, v12, v22 = map(size, entries(problem.v))
        f2 = jnp.maximum(f2, rate * rate / 4)
        terms = 1 + (f1 + (f3 + gap * f1) / split + (f2 + (f4 + gap * f2) / split) / s) / s
        c = own.coefficients(D)
        limit = size(c[0] + c[1] + c[2])
        steep = jnp.where(slopes, 8 * ((1 + s * s) / split) ** 2, 0)
        return terms / jnp.minimum(limit, 1) + (v11 + v12 + v22) / (2 * s) + steep


def _solution(
    problem: Problem, t: Float[Array, "*#batch"]
) -> tuple[Callable[[Any], Array], Array, Array, Array]:
    """The function W ↦ Tr[Wψ]·det B, then det B = D·exp(−st), its logarithm, and s + Tr M.

    The logarithm is the sum of the principal ones of B's two eigenvalues.
    """
    problem = prepared(problem)
    own = spectrum(problem)
    point, c = Point(own.s, own.gap, t), own.coefficients(own.functions.D)
    basis = basis_at(point)
    det = combination(c, point, basis)

    def paired(W: Float[Array, "2 2"]) -> Array:
        return combination(own.coefficients(own.functions.paired(entries(W))), point, basis)

    log_det = log(det)
    if jnp.issubdtype(problem.dtype, jnp.complexfloating):
        # det(w − X), where X is the limit of ψ, gives det(B − I) and so Tr B.
        distance = own.limit(own.functions.distance) * reciprocal(c[0] + c[1] + c[2])
        weight = scale(distance, problem.det_A) - c[2] * own.s * own.s
        turns = _turns(*jax.lax.stop_gradient((det, c[2], weight, basis)))
        log_det += jax.lax.complex(jnp.zeros_like(turns), 2 * np.pi * turns)
    return paired, det, stored_for_derivatives(log_det), own.s + own.trace


def _turns(det: Array, of_m: Array, of_b: Array, basis: Basis) -> Float[Array, "*batch"]:
    """The turns that the principal log det B misses, where det(B − I) = of_m·m² + of_b·b²."""
    trace = 1 + det - of_m * basis.m * basis.m - stored(of_b) * basis.b * basis.b
    # Both eigenvalues on one side of the real axis and their product on the other: a full turn.
    same_side = trace.imag * (trace.conj() * det).imag > det.imag * det.imag
    return jnp.where(same_side & (trace.imag * det.imag < 0), jnp.sign(trace.imag), 0)
