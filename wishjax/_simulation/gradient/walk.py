"""The weighted steps through all intervals, and their reverse-mode derivative.

The number of steps is not known when the code is traced, so JAX cannot reverse the loop itself. The
backward pass replays each interval from its start into a buffer, and then reads that backwards.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..noise import Noise
from ..scheme import IntervalState, opening, origin
from .coefficients import Coefficients, GradientPlan
from .spells import first_mixture
from .step import advance, pull_back

# An interval of more steps than the buffer holds is replayed once for each bufferful.
_BUFFERED_STEPS = 256


def weighted_walk(
    planned: GradientPlan, noise: Noise, integrate: bool
) -> tuple[IntervalState, Float[Array, "blocks width"]]:
    """The states at the ends of the intervals, and the weights, for blocks of path numbers."""
    fixed = lax.stop_gradient(planned)
    return _walk(planned.plan.L0, planned.coefficients, fixed, noise, integrate)


def _forward(
    _L0: Array, _coefficients: Coefficients, planned: GradientPlan, noise: Noise, integrate: bool
) -> tuple[tuple[IntervalState, Array], Any]:
    plan = planned.plan

    def block(numbers: Array) -> tuple:
        source = noise._replace(path=numbers)

        def interval(start: tuple, own: tuple) -> tuple[tuple, tuple]:
            (L, mixture, position), (step, chances, count) = start, own

            def take(_: Array, carry: tuple) -> tuple:
                state, mixture, position = carry
                state, mixture, _record = advance(state, mixture, position, step, chances, source)
                return state, mixture, position.after(step.h)

            carry = (opening(L, step, integrate), mixture, position)
            state, mixture, position = lax.fori_loop(0, count, take, carry)
            return (state.L, mixture, position), (state, start)

        L, position = origin(plan, len(numbers))
        start = (L, first_mixture(planned.chances.first[0], source.uniform()), position)
        own = (plan.steps, planned.chances, plan.counts)
        (_, mixture, _), (states, starts) = lax.scan(interval, start, own)
        return (states, mixture.weight), starts

    result, starts = lax.map(block, noise.path)
    return result, (planned, noise, starts)


def _backward(_: bool, saved: tuple, cotangents: tuple[IntervalState, Array]) -> tuple:
    # Under a plain `vmap`, loops of unequal lengths would copy the buffer at every step.
    return *jax.custom_batching.sequential_vmap(_unwind)(*saved, cotangents[0]), None, None


def _unwind(
    planned: GradientPlan, noise: Noise, starts: tuple, cotangents: IntervalState
) -> tuple[Array, Coefficients]:
    """The cotangents of L₀ and the coefficients. Paths are summed over only at the very end."""
    plan, width = planned.plan, noise.path.shape[1]

    def replayed(start: tuple, step: Any, chances: Any, source: Noise) -> tuple[tuple, tuple]:
        """The next (L, mixture, position), and the buffer's entry for this step."""
        (L, mixture, position), general = start, plan.model.process.alpha is None
        state = opening(L, step, integrate=False)
        state, mixture, record = advance(state, mixture, position, step, chances, source, general)
        return (state.L, mixture, position.after(step.h)), (L, record, position)

    def block(carry: tuple, own: tuple) -> tuple[tuple, None]:
        (buffer, L0_bar, totals), (numbers, starts, cotangents) = carry, own
        source = noise._replace(path=numbers)

        def interval(carry: tuple, own: tuple) -> tuple[tuple, Coefficients]:
            (buffer, G), (step, chances, count, start, cotangent, total) = carry, own

            def replay(i: Array, carry: tuple) -> tuple:
                following, entry = replayed(carry[0], step, chances, source)
                return following, _write(carry[1], i, entry)

            def bufferful(carry: tuple) -> tuple:
                stop, buffer, G, total = carry
                (end, *_), buffer = lax.fori_loop(0, stop, replay, (start, buffer))

                # A look-up would stop XLA vectorising the step, so each entry is read one ahead.
                def back(j: Array, carry: tuple) -> tuple:
                    (L, record, position), end, G, total = carry
                    G, more = pull_back(cotangent._replace(L=G), (L, end), record, position, step)
                    return _read(buffer, stop - 2 - j), L, G, jax.tree.map(jnp.add, total, more)

                held = jnp.minimum(stop, _BUFFERED_STEPS)
                carry = lax.fori_loop(0, held, back, (_read(buffer, stop - 1), end, G, total))
                return stop - held, buffer, *carry[2:]

            carry = (count, buffer, G + cotangent.L, total)
            _, buffer, G, total = lax.while_loop(lambda c: c[0] > 0, bufferful, carry)
            return (buffer, G), total

        own = (plan.steps, planned.chances, plan.counts, starts, cotangents, totals)
        (buffer, G), totals = lax.scan(
            interval, (buffer, jnp.zeros_like(L0_bar)), own, reverse=True
        )
        return (buffer, L0_bar + G, totals), None

    start = jax.tree.map(lambda x: x[0, 0], starts)
    own = jax.tree.map(lambda x: x[0], (plan.steps, planned.chances))
    entry = jax.eval_shape(replayed, start, *own, noise._replace(path=noise.path[0]))[1]
    buffer = jax.tree.map(lambda x: jnp.zeros((_BUFFERED_STEPS, *x.shape), x.dtype), entry)
    totals = jax.tree.map(
        lambda x: jnp.zeros((*x.shape, width), x.dtype), (plan.L0, planned.coefficients)
    )
    _, *totals = lax.scan(block, (buffer, *totals), (noise.path, starts, cotangents))[0]
    return jax.tree.map(lambda x: x.sum(-1), tuple(totals))


def _write(buffer: Any, step: Array, entry: Any) -> Any:
    place = step % _BUFFERED_STEPS
    return jax.tree.map(lambda b, x: lax.dynamic_update_index_in_dim(b, x, place, 0), buffer, entry)


def _read(buffer: Any, step: Array) -> Any:
    place = step % _BUFFERED_STEPS
    return jax.tree.map(lambda b: lax.dynamic_index_in_dim(b, place, keepdims=False), buffer)


_walk = jax.custom_vjp(lambda *arguments: _forward(*arguments)[0], nondiff_argnums=(4,))
_walk.defvjp(_forward, _backward)
