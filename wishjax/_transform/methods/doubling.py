"""The doubling kernel: any d, any M, any Q."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Inexact

from ..._control import bounded_while
from ...linalg import _elementary as elementary
from ...linalg import _planes as planes
from ...linalg._planes import Planes, matmul, transpose
from ..problem import Problem
from .base import Method

_FIRST_STEP = 0.5  # Of 1/rate. With _TERMS terms the Taylor series is then exact to rounding.
_TERMS = 15
_GROWTH = 100.0  # Rounding grows as ‖E‖², so past this the flow is applied instead of doubled.
_HOPELESS_GROWTH = 1e4
_MAX_REPEATS = 512
_MAX_STEPS = 1024
_MAX_DIFFERENTIATED_STEPS = 64


class _State(NamedTuple):
    """A flow w ↦ P + Eᵀw(I + Gw)⁻¹E, and the point ψ that it must carry `repeats` more times."""

    E: Planes
    G: Planes
    P: Planes
    ell: Array  # 2∫Tr[Aψ] along the flow from w = 0
    psi: Planes
    total: Array  # 2∫Tr[Aψ] so far
    repeats: Array
    doubling: Array
    finite: Array


class Doubling(Method):
    """Solve over a tiny step, then compose that flow with itself until it spans the horizon."""

    def flow(
        self, problem: Problem, t: Float[Array, "*#batch"]
    ) -> tuple[Inexact[Array, "*batch d d"], Inexact[Array, "*batch"]]:
        state = _run(problem, t)
        spoil = jnp.where(state.repeats > 0, jnp.nan, 0.5).astype(t.dtype)
        psi = (state.psi + transpose(state.psi)) * spoil
        return planes.to_matrices(psi), state.total * spoil


@jax.jit
def survives(problem: Problem, t: Float[Array, "*#batch"]) -> Bool[Array, "*batch"]:
    """False where a real problem explodes at or before `t`."""
    return _run(*jax.lax.stop_gradient((problem, t))).finite


@jax.jit
def _run(problem: Problem, t: Float[Array, "*#batch"]) -> _State:
    shape = problem.shape(t)
    rate = jax.lax.stop_gradient(problem).rate() + 2.0**-20
    span = jax.lax.stop_gradient(t) * rate / _FIRST_STEP
    repeats = jnp.ldexp(jnp.ones_like(span), jnp.maximum(jnp.frexp(span)[1], 0))
    flow = _first_flow(problem, rate, t / repeats, len(shape))
    E, G, P, psi = (
        jnp.broadcast_to(x.astype(problem.dtype), x.shape[:2] + shape)
        for x in (*flow[:3], planes.from_matrices(problem.start, len(shape)))
    )
    ell = jnp.broadcast_to(flow[3].astype(problem.dtype), shape)
    yes = jnp.ones(shape, bool)
    state = _State(E, G, P, ell, psi, jnp.zeros_like(ell), repeats * yes, yes, yes)
    return bounded_while(
        lambda s: s.repeats > 0, _step, state, _MAX_STEPS, _MAX_DIFFERENTIATED_STEPS
    )


def _first_flow(
    problem: Problem, rate: Array, h: Array, ndim: int
) -> tuple[Planes, Planes, Planes, Array]:
    """E, G, P and ℓ over the step h, from the blocks of exp(h[[M, 2A], [v, −Mᵀ]])."""
    d = problem.process.d
    M, A, v = jnp.broadcast_arrays(
        *(planes.from_matrices(x, ndim) for x in (problem.M, problem.process.A, problem.v))
    )
    H = jnp.concatenate([jnp.concatenate(row, 1) for row in ([M, 2 * A], [v, -transpose(M)])])
    H = H * (1 / rate)

    def next_term(term: Planes, n: Array) -> tuple[Planes, Planes]:
        return matmul(term, H) * (1 / n), term

    # The powers do not depend on time, so a grid of times shares them.
    identity = jnp.broadcast_to(planes.eye_like(H), H.shape)
    terms = jax.lax.scan(next_term, identity, jnp.arange(1, _TERMS + 1, dtype=h.dtype))[1]

    def block(rows: slice, columns: slice) -> Planes:
        return elementary.polynomial(h * rate, list(terms[:, rows, columns]))

    top, bottom = slice(d), slice(d, None)
    Z = block(bottom, bottom)
    inverse, det = planes.inverse(Z)
    ell = h * planes.trace(M)
    if jnp.iscomplexobj(det):
        # ℓ is of second order in h, which keeps its phase within one turn.
        ell = elementary.log(det * elementary.exp(ell))
    else:
        ell = jnp.log(det) + ell
    G, P = matmul(block(top, bottom), inverse), matmul(inverse, block(bottom, top))
    return transpose(inverse), G, P, ell


def _step(s: _State) -> _State:
    """Double the flow, or apply it to ψ. Both compose it with a starting point."""
    doubling = s.doubling & (s.repeats > 1)
    start = jnp.where(doubling, s.P, s.psi)
    W, det = planes.inverse(planes.eye_like(s.G) + matmul(s.G, start))
    WE, WG = matmul(W, s.E), matmul(W, s.G)
    log_det, finite = planes.log_det(det, s.G, WG)
    end = s.P + matmul(transpose(s.E), matmul(start, WE))
    E = matmul(s.E, WE)

    # The flow from zero may explode, or lose digits along an unstable mode, where the flow from w
    # does not. Doubling then stops.
    growth = planes.largest(jax.lax.stop_gradient(E))
    stop = (s.repeats <= _MAX_REPEATS) & (~finite | (growth > _GROWTH))
    stop |= growth > _HOPELESS_GROWTH
    real = not jnp.iscomplexobj(det)
    stop |= ~finite & real
    double, apply = doubling & ~stop, ~doubling & (s.repeats > 0)
    exploded = apply & ~finite & real
    return _State(
        E=jnp.where(double, E, s.E),
        G=jnp.where(double, s.G + matmul(matmul(s.E, WG), transpose(s.E)), s.G),
        P=jnp.where(double, end, s.P),
        ell=jnp.where(double, 2 * s.ell + log_det, s.ell),
        psi=jnp.where(apply, end, s.psi),
        total=jnp.where(apply, s.total + s.ell + log_det, s.total),
        repeats=jnp.where(exploded, 0, jnp.where(double, s.repeats / 2, s.repeats - apply)),
        doubling=double,
        finite=s.finite & ~exploded,
    )
