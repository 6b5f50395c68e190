"""When to exercise early, by backward regression (Longstaff and Schwartz, 2001).

It knows no product. The caller supplies, for each exercise date and path, the deflated value of
exercising and a few features of the state. Learn the rule on one set of paths and follow it on
another: the mean payoff is then a lower bound on the true value, apart from its noise.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .._numerics.ridge import ridge_solve
from .._xla.platforms import full_precision

_CLIP = 4.0  # Standard deviations of a feature, beyond which the polynomial is held flat
_PATHS_PER_TERM = 4  # On a date with fewer paths in the money, the rule never exercises.


class Rule(NamedTuple):
    """For each date but the last, what waiting gains over exercising.

    It is a polynomial in the features, after `centre` is taken off and `scale` multiplies them.
    """

    centre: Float[Array, "dates-1 features"]
    scale: Float[Array, "dates-1 features"]
    coefficients: Float[Array, "dates-1 terms"]


@jax.jit
@full_precision
def learn(
    exercise: Float[Array, "paths dates"],
    features: Float[Array, "paths features dates"],
    gains: Float[Array, "paths dates-1"] | None = None,
) -> Rule:
    """The rule that does best on these paths. It has no derivatives.

    Args:
        exercise: The deflated value of exercising. Where it is not positive, the holder waits.
        features: One to four numbers that describe the state. Bounded ones serve best.
        gains: The deflated gains of a hedge from each date to the next, of conditional mean zero.
            Taking them off the payoffs leaves the regression less noise.
    """
    gains = jnp.zeros_like(exercise[:, 1:]) if gains is None else gains
    exercise, features, gains = lax.stop_gradient((exercise.T, features.T, gains.T))

    def earlier(later: Array, now: tuple[Array, Array, Array]) -> tuple[Array, Rule]:
        value, x, gain = now
        waiting, weight = later - gain, (value > 0).astype(value.dtype)
        count = jnp.maximum(weight.sum(), 1)
        centre = (x * weight).sum(1) / count
        spread = jnp.sqrt(((x - centre[:, None]) ** 2 * weight).sum(1) / count)
        varies = spread > jnp.finfo(x.dtype).eps ** 0.5 * abs(centre)
        scale = jnp.where(varies, 1 / spread, 0)
        basis = jnp.stack(_monomials((x - centre[:, None]) * scale[:, None])) * weight
        with jax.default_matmul_precision("highest"):
            fitted = ridge_solve(basis @ basis.T, basis @ (waiting - value), 1e-6 * count)
            fitted = jnp.where(count >= _PATHS_PER_TERM * len(basis), fitted, 0)
            return jnp.where(fitted @ basis < 0, value, waiting), Rule(centre, scale, fitted)

    dates = exercise[:-1], features[:-1], gains
    return lax.scan(earlier, jnp.maximum(exercise[-1], 0), dates, reverse=True)[1]


def stopping(
    rule: Rule,
    exercise: Float[Array, "*paths dates"],
    features: Float[Array, "*paths features dates"],
) -> Int[Array, "*paths"]:
    """The index of the date on which the rule exercises, or of the last date if it never does.

    Where the rule is the best one, a derivative of the payoff may hold this index fixed.
    """
    x = jnp.unstack(features[..., :-1], axis=-2)
    now, last = exercises(rule, exercise[..., :-1], x), exercise.shape[-1] - 1
    return jnp.where(now, jnp.arange(last), last).min(-1, initial=last)


def exercises(rule: Rule, value: Array, features: Sequence[Array]) -> Bool[Array, "..."]:
    """Whether a holder who still has the option takes `value`. `rule` may be that of one date."""
    own = zip(features, rule.centre.T, rule.scale.T, strict=True)
    terms = _monomials([(x - centre) * scale for x, centre, scale in own])
    waiting = sum(c * term for c, term in zip(rule.coefficients.T, terms, strict=True))
    return (value > 0) & (waiting < 0)


def _monomials(features: Array | list[Array]) -> list[Array]:
    """All products up to degree four of one or two features, or degree three of more."""
    x = [jnp.clip(each, -_CLIP, _CLIP) for each in features]
    degrees = range(1, 5 if len(x) <= 2 else 4)
    factors = (c for k in degrees for c in itertools.combinations_with_replacement(x, k))
    return [jnp.ones_like(x[0]), *(math.prod(each[1:], start=each[0]) for each in factors)]
