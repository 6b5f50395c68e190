"""The doubling kernel: any d, any M, any Q."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Inexact

from ..._numerics import elementary, elimination
from ..._numerics.loops import bounded_while
from ..._numerics.matrices import Planes, from_planes, planes, to_planes
from ..._xla.fusion import stored
from ..method import Method
from ..problem import Problem

_TERMS = 19  # Of Taylor's series, which is then exact to rounding for a step of 1/rate
_GROWTH = 100.0  # Rounding grows as ‖E‖², so past this the flow is applied instead of doubled.
_HOPELESS_GROWTH = 1e4  # The limit instead, while more than `_MAX_REPEATS` applications remain
_EXPONENTIAL = 6.0  # Less growth than this in one doubling is a neutral mode's, and is harmless.
_MAX_REPEATS = 512
_MAX_STEPS = 1024
_MAX_DIFFERENTIATED_STEPS = 64


class _Progress(NamedTuple):
    """A flow w ↦ P + Eᵀw(I + Gw)⁻¹E, and the point ψ that it must carry `repeats` more times."""

    E: Planes
    G: Planes
    P: Planes
    ell: Array  # 2∫Tr[Aψ] along the flow from w = 0
    psi: Planes
    total: Array  # 2∫Tr[Aψ] so far
    repeats: Array
    span: Array  # The share of the horizon that the flow covers
    doubling: Array
    finite: Array


class Doubling(Method):
    """Solve over a tiny step, then compose that flow with itself until it spans the horizon.

    The branch of the logarithm is sure only while the real problem's flow from zero is finite.
    `longest` is the share of the horizon for which that holds, from `reach`.
    """

    longest: Float[Array, "*#batch"] | float = 1.0

    def flow(
        self, problem: Problem, t: Float[Array, "*#batch"]
    ) -> tuple[Inexact[Array, "*batch d d"], Inexact[Array, "*batch"]]:
        return flow_if_finite(problem, t, self.longest)[:2]


def flow_if_finite(
    problem: Problem, t: Float[Array, "*#batch"], longest: Array | float = 1.0
) -> tuple[Array, Array, Bool[Array, "*batch"]]:
    """The two results of `Doubling.flow`, and for a real problem whether it `survives`."""
    state = _run(problem, t, longest)
    half = jnp.where(state.repeats > 0, jnp.nan, 0.5).astype(t.dtype)  # NaN if the steps ran out
    psi = (state.psi + planes.transpose(state.psi)) * half
    return from_planes(psi), state.total * half, state.finite


@jax.jit
def reach(problem: Problem, t: Float[Array, "*#batch"]) -> tuple[Bool[Array, "*batch"], Array]:
    """Whether a real problem is finite up to `t`, and the share of `t` that doubling covered."""
    state = _run(*jax.lax.stop_gradient((problem, t)))
    return state.finite, jnp.where(state.finite, state.span, 1)


def survives(problem: Problem, t: Float[Array, "*#batch"]) -> Bool[Array, "*batch"]:
    """False where a real problem explodes at or before `t`."""
    return reach(problem, t)[0]


@jax.jit
def _run(problem: Problem, t: Float[Array, "*#batch"], longest: Array | float = 1.0) -> _Progress:
    shape = problem.shape(t)
    rate = jax.lax.stop_gradient(problem).rate() + 2.0**-20
    first_step = min(1, 2.2 / problem.process.d**0.5)  # This keeps ℓ's phase below π.
    needed = jnp.maximum(jax.lax.stop_gradient(t) * rate / first_step, 0.75 / longest)
    repeats = jnp.ldexp(jnp.ones_like(needed), jnp.frexp(needed)[1])
    flow = _first_flow(problem, rate, t / repeats, len(shape))
    E, G, P, psi = (
        jnp.broadcast_to(x.astype(problem.dtype), x.shape[:2] + shape)
        for x in (*flow[:3], to_planes(problem.start, len(shape)))
    )
    ell = jnp.broadcast_to(flow[3].astype(problem.dtype), shape)
    yes = jnp.ones(shape, bool)
    state = _Progress(
        E, G, P, ell, psi, jnp.zeros_like(ell), repeats * yes, yes / repeats, yes, yes
    )

    def pending(s: _Progress) -> Array:
        # For w = 0, a flow that spans the horizon need not be applied: ψ is its P.
        return (s.repeats > 0) & ((s.span < 1) | (problem.w is not None))

    def step(s: _Progress) -> _Progress:
        return _step(s, pending(s), longest)

    state = bounded_while(pending, step, state, _MAX_STEPS, _MAX_DIFFERENTIATED_STEPS)
    whole = (state.repeats > 0) & ~pending(state)
    return state._replace(
        psi=jnp.where(whole, state.P, state.psi),
        total=jnp.where(whole, state.ell, state.total),
        repeats=jnp.where(whole, 0, state.repeats),
    )


def _first_flow(
    problem: Problem, rate: Array, h: Array, ndim: int
) -> tuple[Planes, Planes, Planes, Array]:
    """E, G, P and ℓ over the step h, from the blocks Z of exp(h[[M, 2A], [v, −Mᵀ]]).

    E = Z₂₂⁻ᵀ, G = Z₁₂Z₂₂⁻¹, P = Z₂₂⁻¹Z₂₁ and ℓ = log det Z₂₂ + h Tr M.
    """
    d = problem.process.d
    M, A, v = jnp.broadcast_arrays(
        *(to_planes(x, ndim) for x in (problem.M, problem.process.A, problem.v))
    )
    H = jnp.concatenate(
        [jnp.concatenate(row, 1) for row in ([M, 2 * A], [v, -planes.transpose(M)])]
    )
    shared = math.prod(H.shape[2:]) < h.size
    Z = _exponentials(H * (1 / rate), h * rate) if shared else _exponential(H * h)
    inverse, det = elimination.inverse(Z[d:, d:])
    library = elementary if jnp.iscomplexobj(det) else jnp
    ell = library.log(det * library.exp(h * planes.trace(M)))
    G, P = planes.product(Z[:d, d:], inverse), planes.product(inverse, Z[d:, :d])
    return planes.transpose(inverse), G, P, ell


def _exponentials(H: Planes, times: Array) -> Planes:
    """exp(tH) for a grid of times, which share the powers of H."""

    def next_term(term: Planes, n: Array) -> tuple[Planes, Planes]:
        return planes.product(term, H) * (1 / n), term

    identity = jnp.broadcast_to(planes.identity(H), H.shape)
    terms = jax.lax.scan(next_term, identity, jnp.arange(1, _TERMS + 1, dtype=times.dtype))[1]
    return stored(elementary.polynomial(times, list(terms)))


def _exponential(H: Planes) -> Planes:
    """exp(H) by Horner's rule, which keeps no powers."""

    def horner(Z: Planes, n: Array) -> tuple[Planes, None]:
        return planes.identity(H) + planes.product(Z, H) * (1 / n), None

    identity = jnp.broadcast_to(planes.identity(H), H.shape)
    return jax.lax.scan(horner, identity, jnp.arange(_TERMS - 1, 0, -1, dtype=H.real.dtype))[0]


def _step(s: _Progress, pending: Array, longest: Array | float) -> _Progress:
    """Double the flow, or apply it to ψ. Both compose it with a starting point."""
    doubling = s.doubling & (s.span < longest)
    start = jnp.where(doubling, s.P, s.psi)
    B = planes.identity(s.G) + planes.product(s.G, start)
    W, det = elimination.inverse(B)
    WE, WG = planes.product(W, s.E), planes.product(W, s.G)
    log_det, finite = elimination.log_det(det, s.G, WG)
    end = s.P + planes.product(planes.transpose(s.E), planes.product(start, WE))
    E = planes.product(s.E, WE)

    # The flow from zero may explode, or lose digits along an unstable mode, where the flow from w
    # does not. Doubling then stops.
    before, growth = (planes.frobenius(jax.lax.stop_gradient(x)) for x in (s.E, E))
    growth = jnp.where(growth > _EXPONENTIAL * before, growth, 0)
    # A hugely negative start makes WG too small for its sign to show, so check B's trace too.
    finite &= ~(planes.trace(B).real <= 0)
    failed = ~finite & (not jnp.iscomplexobj(det))
    stop = failed | (growth > jnp.where(s.repeats <= _MAX_REPEATS, _GROWTH, _HOPELESS_GROWTH))
    double, apply = doubling & ~stop, ~doubling & pending
    exploded = apply & failed
    return _Progress(
        E=jnp.where(double, E, s.E),
        G=jnp.where(
            double, s.G + planes.product(planes.product(s.E, WG), planes.transpose(s.E)), s.G
        ),
        P=jnp.where(double, end, s.P),
        ell=jnp.where(double, 2 * s.ell + log_det, s.ell),
        psi=jnp.where(apply, end, s.psi),
        total=jnp.where(apply, s.total + s.ell + log_det, s.total),
        repeats=jnp.where(exploded, 0, jnp.where(double, s.repeats / 2, s.repeats - apply)),
        span=jnp.where(double, 2 * s.span, s.span),
        doubling=double,
        finite=s.finite & ~exploded,
    )
