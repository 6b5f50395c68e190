"""The time-independent part of `many_factors`: the limit X of ψ, and the modes of its approach."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

from ..._numerics import checks, eigen
from ..._numerics.elementary import reciprocal, size
from ..._numerics.elimination import unpivoted_inverse
from ..._numerics.loops import anywhere
from ..._numerics.matrices import Planes, from_planes, planes, to_planes
from ..._xla.fusion import stored
from ..problem import Problem

_DOUBLINGS = 24


class Modes(NamedTuple):
    """A problem in the basis V of the eigenvectors of K = M − 2AX, where K is diagonal.

    X and w stand for VᵀXV and VᵀwV, and A, S0 and Γ for V⁻¹AV⁻ᵀ and so on.
    """

    rates: Complex[Array, "d *batch"]  # The eigenvalues λ of K
    V: Planes
    inverse: Planes  # V⁻¹
    X: Planes
    gap: Planes  # w − X
    A: Planes
    S0: Planes
    lyapunov: Planes  # −1/(λᵢ + λⱼ). Times C, entry by entry, it solves KY + YKᵀ + C = 0.
    Gamma: Planes  # That solution for C = 2A
    X_error: Planes  # The size of each entry's error, in units of rounding
    K_error: Float[Array, "*batch"]  # The relative error of the modes, in the same units
    positive: Bool[Array, "*batch"]  # Whether Re X is semidefinite, in the original basis


def decomposed(problem: Problem, ndim: int) -> Modes:
    """The modes, with `ndim` batch axes. Where there are none, the errors are huge or NaN."""
    process, dtype = problem.process, jnp.result_type(problem.dtype, jnp.complex64)
    M, v, A, S0, w = (
        to_planes(x.astype(dtype), ndim)
        for x in (problem.M, problem.v, process.A, process.S0, problem.start)
    )
    M, v = (stored(x) for x in jnp.broadcast_arrays(M, v))
    X = _limit(M, A, v)
    K = stored(M - 2 * planes.product(A, X))
    rates, V, inverse = eigen.diagonalised(K)
    lyapunov = stored(-reciprocal(rates[:, None] + rates))

    # XM + MᵀX − 2XAX + v is the symmetric part of X(M + K) + v.
    Vt, eps = planes.transpose(V), jnp.finfo(dtype).eps
    residual = planes.sandwich(Vt, planes.product(X, M + K) + v)
    off_diagonal = planes.product(inverse, K, V) - planes.identity(K) * rates
    own_X, own_A = planes.sandwich(Vt, X), planes.sandwich(inverse, A)
    gap = -own_X if problem.w is None else planes.sandwich(Vt, w) - own_X
    step = lyapunov * (residual + planes.transpose(residual))  # Twice the step of Newton's method
    stable = (rates.real < 0).all(0)
    return Modes(
        rates=rates,
        V=V,
        inverse=inverse,
        X=own_X,
        gap=gap,
        A=own_A,
        S0=planes.sandwich(inverse, S0),
        lyapunov=lyapunov,
        Gamma=stored(2 * own_A * lyapunov),
        X_error=size(step) * (0.5 / eps) + jnp.maximum(size(own_X), size(gap)),
        K_error=jnp.where(stable, planes.frobenius(lyapunov * off_diagonal) / eps, jnp.inf),
        positive=checks.semidefinite(from_planes(X.real), eps**0.7 * planes.frobenius(X)),
    )


def _limit(M: Planes, A: Planes, v: Planes) -> Planes:
    """X, by doubling the flow from zero until it no longer depends on its start.

    The first flow is one step of the implicit midpoint rule, of length 2/pace. However long, that
    step has the same fixed point as the true flow. It converges soonest if `pace` is a typical |λ|.
    """
    eye, eps = planes.identity(M), jnp.finfo(M.dtype).eps
    squares = planes.pair(planes.transpose(M), M), 2 * planes.pair(A, v)  # They add up to Σλ².
    spread = abs(squares[0] + squares[1]) + 0.01 * (abs(squares[0]) + abs(squares[1]))
    pace = stored(jnp.sqrt(spread / (2 * len(M))))
    first = unpivoted_inverse(M - pace * eye)
    pull = 2 * planes.product(A, planes.transpose(first))
    second = 2 * pace * unpivoted_inverse(M - pace * eye + planes.product(pull, v))
    G, P = planes.product(second, pull), planes.product(planes.transpose(second), v, first)

    def double(state: tuple) -> tuple:
        count, E, G, P = state
        W = unpivoted_inverse(eye + planes.product(G, P))
        WE, Et = planes.product(W, E), planes.transpose(E)
        G, P = G + planes.product(E, W, G, Et), P + planes.product(Et, P, WE)
        return count + 1, planes.product(E, WE), G, P

    def pending(state: tuple) -> Array:
        return (state[0] < _DOUBLINGS) & anywhere(planes.frobenius(state[1]) > eps**0.5)

    X = jax.lax.while_loop(pending, double, (0, eye + second, G, P))[3]
    return 0.5 * (X + planes.transpose(X))
