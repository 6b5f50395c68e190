"""One component's plan, as a differentiable function of its model and its times."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._models.base import OneProcess
from ..._numerics.exponential import gramians
from ..._numerics.loops import recomputed
from ..._numerics.matrices import identity, trace
from ..._transform.means import integrated_mean
from ..._transform.process import Wishart
from ..plan import Plan, Step, plan_step, price_loading, step_lengths
from .spells import Chances, spell_chances

# Floors for the importance sampling in `draw.py`
_FEWEST_JUMPS = 0.2  # The least number of jumps that a path expects, over all the components
_EXTRA_VARIANCE = 3e-4  # As a share of the mean variance of the return


class Coefficients(NamedTuple):
    """A step's constants, as functions of the model. Axis k runs over the rank-one processes.

    Attributes:
        decay: As in `Step`.
        vectors: Each process's direction times its sigma.
        drift: α for each process. Given `b`, a matrix whose derivative is that of the process's
            drift, less what the change of `vectors` already causes at a fixed Bessel dimension.
        loading: As in `Step`.
    """

    decay: Float[Array, "d d"]
    vectors: Float[Array, "k d"]
    drift: Float[Array, " k"] | Float[Array, "k d d"]
    loading: Float[Array, "k assets d"] | None


class GradientPlan(NamedTuple):
    """A `Plan` and what its derivative needs besides. All but `plan` have the time axis first."""

    plan: Plan
    coefficients: Coefficients
    chances: Chances
    fewest_jumps: Float[Array, " times"]
    extra_variance: Float[Array, "times assets"] | None


def negligible(dtype: np.dtype) -> float:
    """A relative floor too small to show in a result, whose root stands well above rounding."""
    return float(jnp.finfo(dtype).eps) ** 0.6


def clearance(d: int, dtype: np.dtype) -> float:
    """How far the state is kept from the boundary of the cone, in units of a step's σ².

    It acts as that much more α. With d > 1 a step may run almost along the boundary, and the
    variance of a derivative across the boundary is then inverse to the root of this distance.
    """
    return negligible(dtype) if d == 1 else 1e-3


@jax.jit
def gradient_plan(model: OneProcess, times: Array, counts: Array, parts: int) -> GradientPlan:
    """Plan `counts` steps in each interval, for one of `parts` components, in its own time."""
    horizon = lax.stop_gradient(jnp.where(times[-1] > 0, times[-1], 1))
    lengths, mean_step = step_lengths(times, counts), horizon / jnp.maximum(counts.sum(), 1)
    with jax.default_matmul_precision("highest"):
        process, L0 = _regular(model.process, horizon, mean_step)
        model = eqx.tree_at(lambda m: m.process, model, process)
        # An empty interval takes no step, but its constants must still have finite derivatives.
        usable = jnp.where(counts > 0, lengths, mean_step)
        steps, coefficients = lax.map(recomputed(lambda h: _step(model, h)), usable)
        plan = Plan(model, L0, steps._replace(h=lengths), counts)
        fixed, times = lax.stop_gradient((plan, times))
        fewest = _FEWEST_JUMPS / parts * jnp.diff(times, prepend=0) / horizon + _tiny(times)
        chances, extra = spell_chances(fixed, horizon, parts), _extra_variance(fixed.model, times)
        return GradientPlan(plan, coefficients, chances, fewest, extra)


def _regular(process: Wishart, horizon: Array, h: Array) -> tuple[Wishart, Array]:
    """The process with Q nudged to be invertible, and an invertible factor of S₀."""
    S0, Q = process.S0, process.Q
    fixed, limits = lax.stop_gradient(process), jnp.finfo(Q.dtype)
    inflow = trace(fixed.A if fixed.b is None else fixed.A + fixed.b)
    scale = inflow + 0.01 * trace(fixed.S0) / horizon + _tiny(Q)
    U, singular, V = jnp.linalg.svd(fixed.Q)
    Q = Q + (U * jnp.maximum(limits.eps**0.25 * jnp.sqrt(scale) - singular, 0)) @ V
    values, vectors = jnp.linalg.eigh(fixed.S0)
    floor = negligible(Q.dtype) * (trace(fixed.S0) + 0.01 * scale * horizon)
    floor += clearance(process.d, Q.dtype) * trace(fixed.A) * h
    roots = jnp.sqrt(jnp.maximum(values, floor))
    L0 = vectors * roots + _change(S0) @ vectors / (2 * roots)
    return eqx.tree_at(lambda p: p.Q, process, Q), L0


def _step(model: OneProcess, h: Array) -> tuple[Step, Coefficients]:
    """A step and its coefficients, differentiated through integrals and not through any SVD.

    With F(s) = Q·exp(Mᵀs), the vectors are the rows of a T with TᵀT = ∫FᵀF. They may move as
    T⁻ᵀ∫FᵀḞ, which stays bounded as T turns singular.
    """
    step = plan_step(*lax.stop_gradient((model, h)))
    process, T = model.process, step.sigma[:, None] * step.direction
    d, M, Q, zero = process.d, process.M, process.Q, jnp.zeros_like(process.M)
    fixed_M, fixed_Q, fixed_h = lax.stop_gradient((M, Q, h))
    # Time is scaled to one, so that a change of h is a change of M and Q.
    factor = jnp.concatenate([fixed_Q * fixed_h**0.5, Q * h**0.5, identity(Q) * h**0.5], 1)
    rates = jax.scipy.linalg.block_diag(fixed_M * fixed_h, M * h, zero)
    inflow = jax.scipy.linalg.block_diag(zero, h * process.drift, zero)
    E, first_half, _ = gramians(
        rates, jnp.stack([factor.T @ factor, inflow]), jnp.asarray(0.5, h.dtype)
    )
    noises, drifts = first_half + E @ first_half @ E.mT
    own = slice(d, 2 * d)
    half = E[0, own, own]
    vectors = T + jnp.linalg.solve(T.T, _change(noises[:d, own]))
    mixing = jnp.linalg.solve(vectors.T, noises[own, 2 * d :])
    if process.alpha is not None:
        drift = jnp.broadcast_to(process.alpha, (d,))
    else:
        alphas = (d - 1 + 2 * step.shape)[:, None, None]
        drift = drifts[own, own] / d - alphas * vectors[:, :, None] * vectors[:, None]
    decay, loading = half @ half, price_loading(model, half, mixing)
    return step._replace(decay=decay, loading=loading), Coefficients(decay, vectors, drift, loading)


def _extra_variance(model: OneProcess, times: Array) -> Array | None:
    loadings = model.loadings()
    if loadings is None:
        return None
    areas = jnp.diff(integrated_mean(model.process, times), axis=0, prepend=0)
    return _EXTRA_VARIANCE * jnp.maximum(loadings.variances(areas), 0) + _tiny(times)


def _tiny(like: Array) -> float:
    return float(jnp.finfo(like.dtype).tiny) ** 0.25


def _change(x: Array) -> Array:
    """Zero, with the derivative of `x`."""
    return x - lax.stop_gradient(x)
