"""Importance sampling of paths that leave the boundary of the cone.

Where the Bessel dimension δ is below one, the state touches the boundary. Derivatives are then
carried by rare paths that leave it, and at δ = 0 by paths that never occur. Those follow the law of
δ + 2. So each path is lifted to δ + 2 during random spells, and weighted by the likelihood ratio of
the model to that mixture, which is bounded.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..._numerics.matrices import trace
from ..plan import Plan

# These hold for short spells and again for long ones. The weights of a model's components multiply,
# so with several components each gets fewer spells.
_AT_FIRST = 0.1  # The share of the paths that start in a spell
_LATER = 0.35  # The expected number of later spells on a path


class Chances(NamedTuple):
    """The chances of a spell of each kind.

    Attributes:
        first: That a path starts in a spell.
        begin: That a spell begins at a rank-one step.
        end: That it ends there, for a short spell and for a long one.
    """

    first: Float[Array, ""]
    begin: Float[Array, ""]
    end: tuple[Float[Array, ""], ...]


class Mixture(NamedTuple):
    """The state of the importance sampling.

    Attributes:
        spell: 0 if the path is not lifted, 1 in a short spell and 2 in a long one.
        beliefs: The probabilities of those two, given the path of S alone.
        weight: The likelihood ratio so far.
    """

    spell: Int[Array, " paths"]
    beliefs: tuple[Float[Array, " paths"], ...]
    weight: Float[Array, " paths"]


def spell_chances(plan: Plan, horizon: Array, parts: int) -> Chances:
    """The chances in each interval, for one of `parts` components."""
    process, h = plan.model.process, plan.steps.h
    share = jnp.where((plan.steps.shape < 0.5).any(), jnp.ones_like(h) / parts**0.5, 0)
    moves = process.d * jnp.maximum(plan.counts.sum(), 1)
    # A spell should last as long as the state remembers a disturbance. Short ones serve the fast
    # factors, and long ones the slow.
    rates = (2 / horizon + 1.5 * jnp.maximum(-trace(process.M), 0) / process.d, 0.7 / horizon)
    ends = tuple(-jnp.expm1(-rate * h / process.d) for rate in rates)
    return Chances(_AT_FIRST * share, _LATER * share / moves, ends)


def first_mixture(chance: Float[Array, ""], uniform: Float[Array, " paths"]) -> Mixture:
    ones = jnp.ones(len(uniform), chance.dtype)
    return Mixture(_new_spell(uniform, chance), (chance * ones, chance * ones), ones)


def next_spell(spell: Array, uniform: Array, chances: Chances) -> Array:
    ends = uniform < jnp.where(spell == 1, *chances.end)
    return jnp.where(spell == 0, _new_spell(uniform, chances.begin), jnp.where(ends, 0, spell))


def reweighted(mixture: Mixture, spell: Array, ratio: Array, chances: Chances) -> Mixture:
    """The mixture after a rank-one step, by the forward recursion of a hidden Markov chain.

    `ratio` is the density of the step under δ + 2 over that under δ.
    """
    begun = jnp.maximum(1 - sum(mixture.beliefs), 0) * chances.begin
    priors = [p * (1 - end) + begun for p, end in zip(mixture.beliefs, chances.end, strict=True)]
    scale = 1 / (1 + sum(priors) * (ratio - 1))
    return Mixture(spell, tuple(p * ratio * scale for p in priors), mixture.weight * scale)


def _new_spell(uniform: Array, chance: Array) -> Array:
    return (uniform < chance).astype(jnp.int32) + (uniform < 2 * chance)
