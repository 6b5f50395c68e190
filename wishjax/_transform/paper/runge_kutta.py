"""The classical fourth-order Runge–Kutta scheme on the Riccati equations."""

import numbers
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from ..._numerics.loops import bounded_while
from ..._numerics.matrices import Matrix, Planes, from_planes, norm, planes, poison, to_planes
from ..method import Method
from ..problem import Problem

_BLOCK = 32  # Steps between two checkpoints of reverse mode.
_MAX_BLOCKS = 2048
_MAX_DIFFERENTIATED_BLOCKS = 512
_STABILITY = 1.39  # ψ moves at twice the rate of K, and the scheme is stable up to 2.78.


class _Variables(NamedTuple):
    """The solution, or its slope. E' = EK with K = M − 2Aψ carries a change of w to ψ."""

    psi: Planes
    phi: Array
    E: Planes


_Field = Callable[[_Variables], tuple[_Variables, Planes]]


class RungeKutta(Method):
    """The classical fourth-order Runge–Kutta scheme, for any $M$ and $Q$.

    Args:
        steps: The number of equal steps, whose error is then the caller's to judge; the result is
            NaN if they are too long to be stable. By default each member of a batch chooses its own
            steps, for an error under 1e-8, and gets NaN if it is too stiff to finish.
    """

    steps: int | None = eqx.field(static=True)

    def __init__(self, steps: int | None = None) -> None:
        whole = isinstance(steps, numbers.Integral) and not isinstance(steps, bool)
        if steps is not None and not (whole and steps > 0):
            raise ValueError(f"steps must be a positive integer or None, got {steps!r}")
        self.steps = None if steps is None else int(steps)

    def flow(
        self, problem: Problem, t: Float[Array, "*#batch"]
    ) -> tuple[Inexact[Array, "*batch d d"], Inexact[Array, "*batch"]]:
        return self._integrate(problem, t, problem.process.A)

    def solve(
        self, problem: Problem, t: Float[Array, "*#batch"]
    ) -> tuple[Inexact[Array, "*batch d d"], Inexact[Array, "*batch"]]:
        return self._integrate(problem, t, problem.process.drift)

    def _integrate(self, problem: Problem, t: Array, weight: Matrix) -> tuple[Array, Array]:
        shape = problem.shape(t)
        M, A, v, w, b = (
            to_planes(x, len(shape))
            for x in (problem.M, problem.process.A, problem.v, problem.start, weight)
        )

        def field(y: _Variables) -> tuple[_Variables, Planes]:
            K = M - 2 * planes.product(A, y.psi)
            half = planes.product(y.psi, M + K)
            slope = (half + planes.transpose(half)) / 2 + v
            E = jax.lax.stop_gradient(planes.product(y.E, K))
            return _Variables(slope, (b * y.psi).sum((0, 1)), E), jax.lax.stop_gradient(K)

        w = jnp.broadcast_to(w.astype(problem.dtype), w.shape[:2] + shape)
        start = _Variables(
            w, jnp.zeros_like(w[0, 0]), jnp.broadcast_to(planes.identity(w), w.shape)
        )
        t = jnp.broadcast_to(t, shape)
        if self.steps is None:
            fixed = jax.lax.stop_gradient(problem)
            floor = jax.lax.stop_gradient(1 / (1 + norm(problem.process.S0) + norm(weight) * t))
            rate = fixed.rate() + 2 * norm(fixed.process.A) * norm(fixed.start)
            end, ok = _adaptive(field, start, t, rate, floor)
        else:
            end, ok = _uniform(field, start, t, self.steps)
        return from_planes(poison(end.psi, ok)), poison(end.phi, ok)


def _moved(y: _Variables, slope: _Variables, h: Array) -> _Variables:
    return jax.tree.map(lambda y, slope: y + h * slope, y, slope)


def _step(
    field: _Field, y: _Variables, slope: _Variables, h: Array
) -> tuple[_Variables, _Variables, _Variables, Planes]:
    """From y and its slope: the next point, its slope, the scheme's last stage, and K."""

    def stage(state: tuple, weights: Array) -> tuple[tuple, tuple]:
        # The fourth pass evaluates the field at the new point, which the next step starts from.
        total, slope = state
        weight, ahead, last = weights
        total = _moved(total, slope, weight * h)
        point = jax.tree.map(lambda a, b: jnp.where(last, a, b), total, _moved(y, slope, ahead * h))
        new, K = field(point)
        return (total, new), (slope, K)

    table = [[1 / 6, 1 / 2, 0], [1 / 3, 1 / 2, 0], [1 / 3, 1, 0], [1 / 6, 0, 1]]
    (y, slope), stages = jax.lax.scan(stage, (y, slope), jnp.array(table, h.dtype))
    return y, slope, *jax.tree.map(lambda x: x[-1], stages)


def _rate(K: Planes) -> Array:
    """‖K⁴‖^¼, a close bound on the spectral radius."""
    scale = planes.frobenius(K) + jnp.finfo(K.dtype).tiny ** 0.5
    square = planes.product(K / scale, K / scale)
    return scale * planes.norm(planes.product(square, square)) ** 0.25


def _uniform(field: _Field, start: _Variables, t: Array, steps: int) -> tuple[_Variables, Array]:
    def advance(state: tuple, _: object) -> tuple[tuple, None]:
        y, slope, rate = state
        y, slope, _, K = _step(field, y, slope, t / steps)
        return (y, slope, jnp.maximum(rate, _rate(K))), None

    slope, K = field(start)
    (end, _, rate), _ = jax.lax.scan(advance, (start, slope, _rate(K)), length=steps)
    return end, rate * t / steps <= _STABILITY


def _adaptive(
    field: _Field, start: _Variables, t: Array, rate: Array, floor: Array
) -> tuple[_Variables, Array]:
    """Steps sized by the embedded third-order scheme, whose local error tracks our global one.

    E is controlled along with ψ, so that derivatives are accurate even where ψ stands still. Once E
    has decayed, ψ is at its limit and the rest of φ is linear in time. Steps are fractions of t.
    `rate` sizes the first one, and errors in ψ are relative to |ψ| + `floor`.
    """
    eps = float(jnp.finfo(t.dtype).eps)
    tolerance, horizon = max(2e-10, 10 * eps), jax.lax.stop_gradient(t)

    def advance(state: tuple) -> tuple:
        y, slope, done, width, live = state
        width = jnp.where(live, jnp.minimum(width, 1 - done), 0)
        new, new_slope, stage, K = _step(field, y, slope, t * width)
        fixed, ending, stage = jax.lax.stop_gradient((new, new_slope, stage))
        scale, decay = floor + planes.frobenius(fixed.psi), planes.frobenius(fixed.E)
        # E enters derivatives squared, so its own error matters less as it decays.
        error = jnp.maximum(
            planes.frobenius(ending.psi - stage.psi) / scale,
            planes.frobenius(ending.E - stage.E) * decay / (1 + decay * decay),
        )
        excess = error * horizon * width / (6 * tolerance)
        accept = live & (excess <= 1)
        y, slope = jax.tree.map(lambda a, b: jnp.where(accept, a, b), (new, new_slope), (y, slope))
        done = jnp.where(accept, jnp.where(width >= 1 - done, 1, done + width), done)
        still = planes.frobenius(ending.psi) * horizon * done <= tolerance * scale
        settled = accept & still & (decay * decay < tolerance / 1e3)
        width = jnp.minimum(width * jnp.clip(0.9 * excess**-0.25, 0.2, 4), 1 / (_rate(K) * horizon))
        failed = live & ~((done + width > done) | (done == 1))
        return (
            y,
            slope,
            jnp.where(failed, jnp.nan, done),
            width,
            live & ~settled & ~failed & (done < 1),
        )

    slope, _ = field(start)
    width = 0.01 / (rate * horizon + 0.01)
    state = start, slope, jnp.zeros_like(horizon), width, jnp.ones(t.shape, bool)
    y, slope, done, _, live = bounded_while(
        lambda state: state[-1],
        lambda state: jax.lax.fori_loop(0, _BLOCK, lambda _, s: advance(s), state),
        state,
        _MAX_BLOCKS,
        _MAX_DIFFERENTIATED_BLOCKS,
    )
    return y._replace(phi=y.phi + slope.phi * t * (1 - done)), ~live & (done >= 0)
