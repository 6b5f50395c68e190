"""One step of the state, and an unbiased pathwise derivative of it.

An exact sample jumps as the parameters change, so it is not differentiated itself. For a whole α
the state is S = XXᵀ, where the α columns of X take the Gaussian steps X' = X + tgᵀ. Those have
plain derivatives, as has the martingale N = Xg + t(|g|² − α)/2. The factor L keeps d − 1 of the
columns, and folds the other δ = α − d + 1 into its last. Given S before and after a step, the mean
of the derivative involves only the mean cosine ρ of the angle through which the folded columns
turned. That is a ratio of Bessel functions, and holds for any real δ.

A change of the drift is added to S half before each rank-one step and half after it, which has
weak order two.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._numerics.elimination import inverse
from ..._numerics.matrices import Planes
from ..._numerics.matrices import unrolled_planes as planes
from ..noise import Noise
from ..plan import Step
from ..rank_one import Move, align, rank_one_step
from ..scheme import IntervalState, Position
from .coefficients import Coefficients, clearance, negligible
from .spells import Chances, Mixture, next_spell, reweighted

_TERMS = 16  # Of the continued fraction. They give ρ to 1e-5, and far better for a small σ.


class MoveRecord(NamedTuple):
    """What the derivative of a rank-one step needs to know of the path.

    Attributes:
        rotation: The turn of the columns before the step.
        normals: As in `Move`.
        martingale: As in `Move`.
        cosine: ρ.
        along: The mean component of g along the folded columns, before and after the step.
        energy: The mean of (|g|² − α)/2.
        inverses: Before and after the step, L⁻¹. If the process has an `alpha`, only the last
            entry of L⁻¹t, since the others are zero.
    """

    rotation: Planes
    normals: Float[Array, "d-1 paths"]
    martingale: Float[Array, "d paths"]
    cosine: Float[Array, " paths"]
    along: tuple[Float[Array, " paths"], Float[Array, " paths"]]
    energy: Float[Array, " paths"]
    inverses: tuple[Array, Array]


def advance(
    state: IntervalState,
    mixture: Mixture,
    position: Position,
    step: Step,
    chances: Chances,
    noise: Noise,
    general: bool = False,
) -> tuple[IntervalState, Mixture, MoveRecord]:
    """One step. The record has a first axis for the directions, in the order taken.

    `general` says that the process was given `b`, which changes the record only.
    """

    def move(carry: tuple, i: Array) -> tuple[tuple, MoveRecord]:
        L, driven, mixture, queue = carry
        e, sigma, shape, loading = jax.tree.map(lambda x: x[0], queue)
        source = noise._replace(tick=position.tick, stream=i + 1)
        spell = next_spell(mixture.spell, source.uniform(), chances)
        eye = jnp.broadcast_to(planes.identity(L), L.shape)
        aligned, rotation = jnp.split(align(jnp.concatenate([L, eye]), e), 2)
        moved = rank_one_step(aligned, e, sigma, shape, source, lifted=spell > 0)
        after, record, ratio = _recorded(moved, rotation, e, sigma, 2 * shape)
        if general:
            record = record._replace(inverses=(inverse(L)[0], inverse(after)[0]))
        driven = None if loading is None else driven + planes.product(loading, moved.martingale)
        queue = jax.tree.map(lambda x: jnp.roll(x, -1, axis=0), queue)
        return (after, driven, reweighted(mixture, spell, ratio, chances), queue), record

    queue = position.ordered((step.direction, step.sigma, step.shape, step.loading))
    start = (planes.product(step.decay, state.L), state.driven, mixture, queue)
    (L, driven, mixture, _), record = lax.scan(move, start, jnp.arange(len(state.L)))
    visited = None if state.visited is None else state.visited + planes.gram(L)
    return IntervalState(L, driven, visited), mixture, record


def pull_back(
    cotangent: IntervalState,
    ends: tuple[Planes, Planes],
    record: MoveRecord,
    position: Position,
    step: Step,
) -> tuple[Planes, Coefficients]:
    """From the cotangent of the state after a step, those of L before it and of the coefficients.

    `ends` are L before and after the step. The coefficients' cotangents keep the path axis.
    """

    def move(G: Planes, own: tuple) -> tuple[Planes, tuple]:
        record, vector, loading = own
        (before, after), t = record.along, vector[:, None]
        kept, folded = G[:, :-1], G[:, -1]
        vector_bar = planes.total(kept * record.normals, axis=1) + folded * after
        folded, loading_bar = folded * record.cosine, None
        if cotangent.driven is not None:
            N_bar = planes.product(loading.T, cotangent.driven)
            kept, folded = kept + N_bar[:, None] * record.normals, folded + N_bar * before
            vector_bar += N_bar * record.energy
            loading_bar = cotangent.driven[:, None] * record.martingale
        turned = jnp.concatenate([kept, folded[:, None]], 1)
        earlier = planes.product(turned, planes.transpose(record.rotation))
        # Adding X/2 to S adds X·L⁻ᵀ/4 to L. For α, X is ttᵀ.
        old, new = record.inverses
        if old.ndim == 1:
            drift_bar = planes.total(t * (folded * old + G[:, -1] * new)) / 4
        else:
            drift_bar = (_pull_drift(earlier, old) + _pull_drift(G, new)) / 4
        return earlier, (vector_bar, drift_bar, loading_bar)

    G = _without_rotation(cotangent.L, ends[1])
    if cotangent.visited is not None:
        G += planes.product(cotangent.visited + planes.transpose(cotangent.visited), ends[1])
    constants = position.ordered((step.sigma[:, None] * step.direction, step.loading))
    G, found = lax.scan(move, G, (record, *constants), reverse=True, unroll=len(G) <= 2)
    decay_bar = planes.product(G, planes.transpose(ends[0]))
    return planes.product(step.decay.T, G), Coefficients(decay_bar, *position.ordered(found))


def bessel_gap(delta: Array, z: Array) -> Array:
    """z/ρ − z for ρ = I_{δ/2}(z) / I_{δ/2−1}(z), by Perron's continued fraction."""
    # Each tail is held as a ratio, in a unit that keeps both its terms near one.
    unit = 1 / (delta + 2 * z + _TERMS / 2)
    above, below = 0.0, 1.0
    for k in range(_TERMS, 0, -1):
        numerator, denominator = (delta + (2 * k - 1)) * unit * z, delta + k + 2 * z
        above, below = numerator * below, (denominator * below - above) * unit
    return delta - above / below


def _without_rotation(G: Planes, L: Planes) -> Planes:
    """`G` less its part LΩ with antisymmetric Ω: all of it for d = 2, and some beyond.

    Such a change of L leaves S alone, but would add noise, which ρ amplifies at every step. The map
    is its own transpose, so it serves cotangents too.
    """
    if len(L) == 1:
        return G
    moment = planes.product(planes.transpose(L), G)
    return G - planes.product(L, (moment - planes.transpose(moment)) / planes.pair(L, L))


def _pull_drift(G: Planes, inverted: Planes) -> Planes:
    """The cotangent of a symmetric X that adds (X + PX − XP)·L⁻ᵀ to L, given that of L.

    The commutator is antisymmetric, so it does not change S. P nearly projects on the direction in
    which S is smallest, so the commutator removes most of what the large inverse makes noisy.
    """
    plain, P = planes.product(G, inverted), planes.gram(planes.transpose(inverted))
    return plain + (planes.product(P, plain) - planes.product(plain, P)) / planes.trace(P)


def _recorded(
    moved: Move, rotation: Planes, e: Array, sigma: Array, delta: Array
) -> tuple[Planes, MoveRecord, Array]:
    """The new factor, the record, and the density of the step under δ + 2 over that under δ."""
    least = negligible(sigma.dtype) ** 2  # Avoids 0/0 on a path that stays at zero.
    old, new = abs(moved.length) * (1 / sigma) + least, jnp.sqrt(moved.square) * (1 / sigma)
    z = old * new
    gap = bessel_gap(delta + least, z)
    reciprocal = 1 / (z + gap)
    # For a small σ, old and new are huge, so new − old and 1 − ρ are formed without subtraction.
    growth = (moved.bessel_martingale * (2 / sigma) + delta) / (old + new)
    deficit = gap * reciprocal
    # A floor keeps the factor invertible. The last column's derivative is scaled to match.
    floored = jnp.sqrt(new * new + clearance(len(e), old.dtype))
    inverses = 1 / old, 1 / floored
    share = new * inverses[1]
    last = (jnp.arange(len(e)) == len(e) - 1)[:, None]
    squares = planes.total(moved.normals**2 - 1) + growth**2 + 2 * z * deficit - delta
    record = MoveRecord(
        rotation=jnp.where(last & (moved.length < 0), -rotation, rotation),
        normals=moved.normals,
        martingale=moved.martingale,
        cosine=z * reciprocal * share,
        along=(growth - deficit * new, (growth + deficit * old) * share),
        energy=squares / 2,
        inverses=inverses,
    )
    L = jnp.where(last, e[:, None, None] * (sigma * floored), moved.L)
    return L, record, new * new * reciprocal
