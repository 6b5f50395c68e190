"""Where the Laplace transform stops being finite.

`explosion_time` and `moment_range` bisect on an exact test for a pole before t, and are
differentiated implicitly.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._numerics import checks
from .._numerics.matrices import each, identity, norm, pair, poison, size, trace
from .._xla.lasting import lasting_jvp
from .._xla.platforms import full_precision
from . import engine
from .algebraic import stabilising
from .kernels.doubling import Doubling, flow_if_finite, survives
from .laplace import arguments
from .paper.linearization import blocks
from .problem import Problem
from .process import Wishart

_Pose = Callable[[Any, Array], tuple[Problem, Array]]

_BISECTIONS = 64
_PURIFICATIONS = 32


def never_explodes(process: Wishart, w: Any = None, v: Any = None) -> Bool[Array, "*batch"]:
    r"""Whether sufficient conditions keep the Laplace transform finite at every horizon.

    With $A = Q^TQ$ and $\bar v = Q(2v + M^TA^{-1}M)Q^T$, those of Gnoatto and Grasselli are

    $$\bar v \succ 0,\qquad w \succeq \tfrac12(A^{-1}M - Q^{-1}\sqrt{\bar v}\,Q^{-T}).$$

    The bound on $w$ is the lowest root of the algebraic Riccati equation. In that form the test
    needs no symmetry of $M$. It also passes semidefinite $w$ and $v$, and any $w$ above the
    stabilising root. `False` decides nothing; `explosion_time` does.

    Args:
        process: The process.
        w: Symmetric matrices of shape `(..., d, d)`. Zero by default. Only the real part matters.
        v: Likewise. The leading axes of `w` and `v` broadcast.
    """
    return _never_explodes(_real_problem(process, w, v))


def explosion_time(process: Wishart, w: Any = None, v: Any = None) -> Float[Array, "*batch"]:
    r"""The first time at which $\psi$ blows up and the Laplace transform becomes infinite.

    If two directions explode at the same instant, the time has a kink, and its derivative is the
    average of theirs. The search is finite: a time beyond about $10^{12}$ time constants of the
    fastest mode is reported as infinite.

    Args:
        process: The process.
        w: Symmetric matrices of shape `(..., d, d)`. Zero by default. Only the real part matters.
        v: Likewise. The leading axes of `w` and `v` broadcast.

    Returns:
        The time, and inf where there is none. NaN if an unstable mode of $M$ hides an explosion
        that would come thousands of its time constants later.
    """
    return _explosion_time(_real_problem(process, w, v))


@lasting_jvp
def real_exponent(problem: Problem, t: Float[Array, "*#batch"], drift: Array) -> Array:
    """`engine.exponent` of a real problem that is likely to explode somewhere in its batch.

    One run of doubling finds both the value and the explosion. A derivative, or a general drift,
    needs a second one that stops short of the explosion.
    """
    process = problem.process
    if process.alpha is None:
        return _in_two_runs(problem, t, drift)
    psi, area, finite = flow_if_finite(problem, t)
    return jnp.where(finite, drift * t - process.alpha * area - pair(psi, process.S0), jnp.inf)


def _in_two_runs(problem: Problem, t: Float[Array, "*#batch"], drift: Array) -> Array:
    return engine.exponent(problem, t, drift, real=problem, method=Doubling())


real_exponent.defjvp(functools.partial(jax.jvp, _in_two_runs))


def threshold(pose: _Pose, given: Any, low: Array, high: Array, never: Array) -> Array:
    """The least x at which the real problem and horizon `pose(given, x)` explode.

    Inf where `never` is set or nothing explodes below `high`. Differentiable in `given`.
    """
    fixed = jax.lax.stop_gradient(given)

    def bisect(k: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        # Long horizons are costly, so `high` is tried first: a member that survives it is done.
        middle = jnp.where(k == 0, high, jnp.sqrt(bracket[0]) * jnp.sqrt(bracket[1]))
        problem, t = pose(fixed, middle)
        cleared = never | (bracket[0] > high / 2)
        alive = cleared | (
            survives(problem, jnp.where(cleared, 0, t)) & jnp.isfinite(problem.rate())
        )
        return jnp.where(alive, middle, bracket[0]), jnp.where(alive, bracket[1], middle)

    low, high, never = jnp.broadcast_arrays(low, high, never)
    _, x = jax.lax.fori_loop(0, _BISECTIONS, bisect, (low, high))
    found = x < high / 2
    return jnp.where(found, _implicit(pose, given, jnp.where(found, x, 0), found), jnp.inf)


@functools.partial(lasting_jvp, nondiff_argnums=(0,))
def _implicit(pose: _Pose, given: Any, x: Array, found: Array) -> Array:
    """The threshold `x`, with the derivative that keeps it on the pole."""
    return x


@_implicit.defjvp
def _implicit_jvp(pose: _Pose, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    given, _, found = primals
    x = _implicit(pose, *primals)

    def distance(given: Any, x: Array) -> Array:
        problem, t = pose(given, x)
        return _distance_to_pole(problem, jnp.where(found, t, 0))

    _, slope = jax.jvp(lambda x: distance(given, x), (x,), (jnp.ones_like(x),))
    _, change = jax.jvp(lambda given: distance(given, x), (given,), (tangents[0],))
    return x, -change / jnp.where(found, slope, 1)


@full_precision
def _distance_to_pole(problem: Problem, t: Array) -> Array:
    """A smooth function that is constant on the surface where t is the explosion time.

    ψ blows up when N = I + ψ(t − h)G(h) turns singular. Its determinant has a double zero when two
    directions blow up together, so this measures N on its null space instead.
    """
    fixed, horizon = jax.lax.stop_gradient((problem, t))
    h = horizon / (2 + horizon * fixed.rate())
    psi, _ = Doubling().flow(problem, t - h)
    _, Z12, _, Z22 = blocks(problem, h)
    N = identity(psi) + psi @ Z12 @ jnp.linalg.inv(Z22)
    shift = float(jnp.finfo(N.dtype).eps) ** 0.4
    nearly = shift * jnp.linalg.inv(jax.lax.stop_gradient(N) + shift * identity(N))
    projector = jax.lax.fori_loop(
        0, _PURIFICATIONS, lambda _, P: P @ P @ (3 * identity(P) - 2 * P), nearly
    )
    return trace(projector @ jnp.linalg.inv(N + projector))


def _real_problem(process: Wishart, w: Any, v: Any) -> Problem:
    return jax.tree.map(lambda x: x.real, arguments(process, w, v))


def _is_valid(problem: Problem) -> Bool[Array, "*batch"]:
    process = problem.process
    return jnp.isfinite(size(problem.M + problem.v + problem.start + process.S0 + process.drift))


@jax.jit
def _never_explodes(problem: Problem) -> Bool[Array, "*batch"]:
    # Each root of the algebraic equation is a constant solution, so a ψ that starts above a root
    # stays above it.
    problem = jax.lax.stop_gradient(problem)
    w, sign = problem.start, each(jnp.array([1, -1], problem.dtype))
    roots = sign * stabilising(sign * problem.M, problem.process.Q, problem.v[..., None, :, :])
    margin = checks.slack(w.dtype) * size(roots)
    above = checks.semidefinite(w[..., None, :, :] - roots, margin).any(-1)
    return (above | (checks.semidefinite(w) & checks.semidefinite(problem.v))) & _is_valid(problem)


@jax.jit
def _explosion_time(problem: Problem) -> Float[Array, "*batch"]:
    fixed, info = jax.lax.stop_gradient(problem), jnp.finfo(problem.dtype)
    A, valid = fixed.process.A, _is_valid(fixed)
    never = _never_explodes(fixed) | (norm(A) == 0) | ~valid
    # No solution can blow up before the reciprocal of this rate.
    rate = fixed.rate() + size(fixed.M) + 2 * norm(A) * norm(fixed.start)
    low = 0.5 / jnp.where(never, 1, rate)
    high = low * float(info.eps) ** -0.8
    time = threshold(lambda problem, t: (problem, t), problem, low, high, never)
    # Along an unstable mode doubling can run out of steps. The answer is then NaN, not inf.
    unchecked = (time == jnp.inf) & ~never
    reached = jnp.isfinite(Doubling().flow(fixed, jnp.where(unchecked, high, 0))[1])
    return poison(time, valid & reached)
