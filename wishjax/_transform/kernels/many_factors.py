"""The kernel for d ≥ 3: decompose each problem once, and share that among its times.

In the basis of `Modes`, E = exp(Kt) is diagonal. With G = Γ − EΓE and W = (I + G(w − X))⁻¹,

    ψ = X + E(w − X)WE        ∫Tr[Aψ] = Tr[AX]t − ½ log det W.

docs/methods.md has the argument for the branch of the logarithm.
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

from ..._numerics import elimination
from ..._numerics.elementary import exp, log, polynomial, reciprocal, scale, size
from ..._numerics.loops import anywhere, derivative_order, recomputed
from ..._numerics.matrices import MatrixAxes, Planes, planes, to_planes
from ..._xla.fusion import stored
from ..method import like
from ..problem import Problem
from .doubling import Doubling
from .modes import Modes, decomposed
from .series import EXPM1, NEAR

_fused = MatrixAxes(rows=0, unroll=10)  # Sums at each point vectorise only if written out.


class ManyFactors(Doubling):
    """d exponentials and one small inverse for each point of a transform.

    It hands over to doubling for ψ itself, for a general drift, and where no times share a problem.
    It also falls back on doubling for second derivatives, and for a batch in which the error or the
    branch of the logarithm is in doubt at any point.

    Attributes:
        limit: The most that rounding may be magnified. The default is ample for an optimiser.
        fallback: If `False`, the result is NaN where it would have fallen back.
    """

    limit: Float[Array, "*#batch"] | float | None = None
    fallback: bool = eqx.field(static=True, default=True)

    def exponent(self, problem: Problem, t: Float[Array, "*#batch"], drift: Array) -> Array:
        process, shape = problem.process, problem.shape(t)
        problems = math.prod(jnp.broadcast_shapes(problem.M.shape[:-2], problem.v.shape[:-2]))
        # With one time for each problem, the gain is not worth compiling a second kernel.
        if process.alpha is None or math.prod(shape) <= problems:
            return super().exponent(problem, t, drift)
        inputs = _Inputs(problem.M, problem.v, problem.w, process.A, process.S0, process.alpha, t)
        order = derivative_order(*jax.tree.leaves(inputs))
        point = _point(*jax.lax.stop_gradient((problem, t)))
        limit = jnp.finfo(t.dtype).eps ** -0.5 if self.limit is None else self.limit
        trusted = _amplification(point, order > 0) <= limit
        trusted &= point.on_branch & (self.longest >= 1)
        unfit = anywhere(~trusted & problem.is_valid()) | (order > 1)

        def quick() -> Array:
            value = jax.lax.cond(order > 0, _tangent_plane, lambda x, _: x.value, point, inputs)
            return drift * t - like(problem, value)

        def slow() -> Array:
            if self.fallback:
                return Doubling(self.longest).exponent(problem, t, drift)
            # Every derivative of this is NaN too.
            nan = jnp.exp(jnp.nan * sum(x.real.sum() for x in jax.tree.leaves(inputs)))
            return drift * t - jnp.full(shape, nan, problem.dtype)

        return jax.lax.cond(unfit, recomputed(slow), quick)


class _Inputs(NamedTuple):
    """What a transform depends on. Its gradient has the same fields, with `Planes` for matrices."""

    M: Array
    v: Array
    w: Any
    A: Array
    S0: Array
    alpha: Array
    t: Array


class _Evaluated(NamedTuple):
    """The solution at each time, in the basis of its modes."""

    modes: Modes
    alpha: Array
    t: Array
    e: Complex[Array, "d *batch"]  # The diagonal of E
    W: Planes
    WG: Planes
    U: Planes  # (w − X)W, which is symmetric
    area: Complex[Array, "*batch"]  # ∫Tr[Aψ]
    value: Complex[Array, "*batch"]  # φ + Tr[ψS₀]
    on_branch: Bool[Array, "*batch"]


@jax.jit
def _point(problem: Problem, t: Float[Array, "*#batch"]) -> _Evaluated:
    modes, alpha = decomposed(problem, len(problem.shape(t))), jnp.asarray(problem.process.alpha)
    e = stored(exp(scale(modes.rates, t)))
    decay = e[:, None] * e
    G = stored(modes.Gamma * (1 - decay))
    W, det = elimination.inverse(planes.identity(G) + planes.product(G, modes.gap))
    U = planes.product(modes.gap, W)
    if jnp.issubdtype(problem.dtype, jnp.complexfloating):
        log_det, on_branch = _log_det(det, modes, G, W)
    else:
        log_det, on_branch = stored(log(det)), det.real > 0
    area = scale(stored(planes.pair(modes.A, modes.X)), t) + 0.5 * log_det
    state = stored(planes.pair(modes.S0, modes.X)) + stored(_fused.pair(U, decay * modes.S0))
    value = stored(scale(area, alpha) + state)
    return _Evaluated(modes, alpha, t, e, W, planes.product(W, G), U, area, value, on_branch)


def _log_det(det: Array, modes: Modes, G: Planes, W: Planes) -> tuple[Array, Array]:
    """log det W⁻¹ on the branch of the flow, and whether that is certain."""
    # In the original basis G and WG have semidefinite real parts. V⁻¹GV⁻ᴴ keeps that property, for
    # its Hermitian part, but V⁻¹GV⁻ᵀ does not. J turns the second into the first.
    J = planes.product(planes.transpose(modes.V), planes.transpose(modes.inverse).conj())
    F = planes.product(G, J)
    bound = planes.frobenius(modes.Gamma) * planes.frobenius(J)
    log_det, right = elimination.log_ratio(det, F, planes.product(W, F), stored(bound))
    return log_det, right & modes.positive


def _amplification(point: _Evaluated, slopes: Array) -> Float[Array, "*batch"]:
    """An estimate of the error in units of rounding, relative where the value exceeds one.

    With `slopes` it covers derivatives too, which lose more digits to a slow mode.
    """
    modes = point.modes
    steady, passing, state = (
        stored(planes.pair(modes.X_error, size(x))) for x in (modes.A, modes.Gamma, modes.S0)
    )
    growth = jnp.maximum(_fused.frobenius(point.W) / len(point.W) ** 0.5, 1)
    error = (point.alpha * (1 + steady * point.t + passing) + state) * growth
    error = error / jnp.maximum(size(point.value), 1) + modes.K_error
    slowness = stored(planes.frobenius(modes.lyapunov) / len(point.W))
    steep = slowness * (error + point.alpha * stored(planes.frobenius(modes.Gamma)))
    return error + jnp.where(slopes, steep, 0)


def _tangent_plane(point: _Evaluated, inputs: _Inputs) -> Complex[Array, "*batch"]:
    """The value, with its first derivatives. One gradient serves all the directions of a `vmap`."""
    slope, value = _gradient(point), point.value
    change = jax.tree.map(lambda x: x - jax.lax.stop_gradient(x), inputs)
    value += scale(slope.alpha, change.alpha) + scale(slope.t, change.t)
    for name in ("M", "v", "w", "A", "S0"):
        if (matrix := getattr(change, name)) is not None:
            value += _fused.pair(getattr(slope, name), stored(to_planes(matrix, value.ndim)))
    return value


@jax.jit
def _gradient(point: _Evaluated) -> _Inputs:
    """The chain rule, backwards from the value. `by_x` is the derivative in each entry of x.

    The basis is held fixed, so K's change is a full matrix and equal eigenvalues do no harm.
    """
    modes, alpha, t, e, W, WG, U, area, _, _ = point
    X, A, lyapunov, product, transpose = (
        modes.X,
        modes.A,
        modes.lyapunov,
        planes.product,
        planes.transpose,
    )
    decay = e[:, None] * e
    UES = product(U, e[:, None] * modes.S0)
    by_G = stored(scale(U, alpha / 2) - product(UES * e, U))
    by_w = stored(scale(WG, alpha / 2) + planes.sandwich(W, stored(decay * modes.S0)))
    by_E = stored(2 * (UES - product(by_G * e, modes.Gamma)))
    # Γ and X are defined implicitly, so their changes solve Lyapunov equations in K.
    through_Gamma = stored(2 * lyapunov * by_G * (1 - decay))
    by_K = stored(by_E * _differences(modes.rates, e, t) + product(through_Gamma, modes.Gamma))
    pull = product(A, by_K)
    by_v = stored(lyapunov * (scale(A, alpha * t) + modes.S0 - by_w - pull - transpose(pull)))
    by_M = stored(by_K + 2 * product(X, by_v))
    by_A = through_Gamma + scale(X, alpha * t) - product(by_K + by_M, X)
    by_t = scale(planes.pair(A, X), alpha) + _fused.trace(by_E * (modes.rates * e))
    V, back = modes.V, transpose(modes.inverse)
    return _Inputs(
        M=product(back, by_M, transpose(V)),
        v=product(V, by_v, transpose(V)),
        w=product(V, by_w, transpose(V)),
        A=product(back, stored(by_A), modes.inverse),
        S0=product(back, stored(X + decay * U), modes.inverse),
        alpha=area,
        t=by_t,
    )


def _differences(rates: Array, e: Array, t: Array) -> Planes:
    """(eᵢ − eⱼ)/(λᵢ − λⱼ), by which a change in each entry of K changes that of exp(Kt)."""
    gap = rates[:, None] - rates
    x = scale(gap, t)
    series = scale(e, t) * polynomial(x, [1, *EXPM1])
    return jnp.where(size(x) < NEAR, series, (e[:, None] - e) * stored(reciprocal(gap)))
