"""Non-negative variances V known by their transforms, and the one inversion that prices them.

Along z = a + iu with a > 0, E f(V) is (1/π) Re ∫ E exp(zV)·f̂(z) du, where f̂ is the Laplace
transform of the payoff f. Every strike is then damped, so all of them share one contour.
"""

import abc
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from ..._models.base import AffineAssets
from ..._models.exponent import total
from ..._models.jumps import Jumps
from ..._numerics import checks, elementary
from ..._numerics.exponential import gramians
from ..._numerics.matrices import each
from ..._xla.fusion import stored
from ..inversion import fourier
from ..results import Approximation, as_jax, denoised, precision
from .base import Underlying

HALF_ROOT_PI = math.sqrt(math.pi) / 2


class Distribution(NamedTuple):
    """A non-negative variable V for each member of a batch.

    Attributes:
        mean: E V.
        spread: An s such that E exp(V/4s) is finite. Where it is zero, V is constant.
        exponent: Maps z and a leeway to log E exp(zV), continuous in z. Both have an axis of nodes
            after the batch axes.
    """

    mean: Float[Array, "*batch"]
    spread: Float[Array, "*batch"]
    exponent: Callable[[Array, Array], Array]


def independent_sum(parts: Sequence[Distribution]) -> Distribution:
    means, spreads, exponents = zip(*parts, strict=True)
    return Distribution(
        total(means), total(spreads), lambda *x: total(exponent(*x) for exponent in exponents)
    )


class Variance(Underlying):
    """A family of non-negative variables V built on one asset's variance.

    `direction` picks that asset out of several.
    """

    direction: Float[Array, " assets"] | None

    def loading(
        self, part: AffineAssets, per_jump: Callable[[Jumps], Array], scale: Array | None = None
    ) -> tuple[Array, Array]:
        """(C, r) such that scale·variance + per_jump(jumps)·intensity is Tr[CS] + r in one part."""
        covariance, _, jumps = part.loadings()
        c = covariance[0, 0]
        if self.direction is not None:
            c = (each(jnp.outer(self.direction, self.direction)) * covariance).sum((0, 1))
        C = c if scale is None else each(scale) * c
        if jumps is None:
            return C, jnp.zeros((), c.dtype)
        size = per_jump(jumps)
        return C if jumps.Lambda is None else C + each(size) * jumps.Lambda, jumps.intensity * size

    @abc.abstractmethod
    def call(self, strike: Array, mean: Array) -> tuple[Array, Array]:
        """The V above which a call pays, and its underlying when V is `mean`."""

    @abc.abstractmethod
    def kernel(self, z: Complex[Array, "*#batch"], strike: Array) -> Array:
        """The call's f̂(z), over exp(−zV) at the V above which it pays."""


class Expectations(NamedTuple):
    root: Approximation  # E √V
    call: Approximation
    mean: Array  # E V


def time_averages(M: Array, X: Array, t: Array) -> tuple[Array, Array]:
    """G(t)/t and ∫₀ᵗ G ds/t for the Gramian G of `gramians`. Both are smooth at t = 0."""
    _, first, second = gramians(M * each(t), X, jnp.ones_like(t))
    return first, second * each(t)


def expectations(
    law: Variance, distribution: Distribution, strike: Float[Array, "*batch"]
) -> Expectations:
    """The mean root, a call and the mean."""
    mean, spread, cumulant = distribution
    void, level = mean == 0, jnp.where(mean == 0, 1, mean)
    a = 1 / jax.lax.stop_gradient(level + 8 * spread)
    threshold, underlying = law.call(strike, level)

    def integrand(u: Array) -> tuple[Array, Array]:
        u = u[:, 0]
        z = a[..., None] + 1j * u
        exponent = stored(cumulant(z, fourier.leeway(u / a[..., None])))
        root = stored(HALF_ROOT_PI * elementary.reciprocal(z * elementary.sqrt(z)))
        kernels = jnp.broadcast_arrays(root, law.kernel(z, strike[..., None]), strike[..., None])
        return exponent[:, None], jnp.stack(kernels[:2], 1)

    k = jnp.stack([jnp.zeros_like(threshold), threshold])
    damping = jnp.exp(-a * k)
    sizes = jnp.stack([jnp.broadcast_to(x, strike.shape) for x in (jnp.sqrt(level), underlying)])
    # The transform of a constant never decays, so the derivatives of its integrals would be poor.
    certain = void | (spread == 0)
    gains = jnp.where(void, 0, sizes) - jnp.stack([0 * strike, strike])
    tolerance = jnp.where(certain, jnp.inf, precision(k.dtype) * sizes / damping)
    # An option and its future must agree on the mean root to the last digit.
    value, error = fourier.invert(integrand, k, tolerance, scale=2 * a, separately=True)
    value = jnp.where(certain, gains * (gains > 0), damping * value)
    error = jax.lax.stop_gradient(jnp.where(certain, 0, damping * error))
    root, call = (Approximation(value[i], error[i]) for i in range(2))
    return Expectations(root, call, jnp.broadcast_to(mean, strike.shape))


def call_or_put(
    calls: Approximation, underlying: Approximation, strike: Any, discount: Any, call: Any
) -> Approximation:
    """Discounted options, by parity from the calls and the mean of their underlying."""
    xp = checks.namespace(calls, underlying, strike, discount, call)
    gap = underlying.value - strike
    error = calls.error + underlying.error
    rounding = 100 * xp.finfo(gap.dtype).eps * (underlying.value + strike)
    # Each branch has the exact derivatives, also where the strike is at the money.
    time_value = denoised(calls.value - xp.where(gap > 0, gap, 0), error + rounding)
    intrinsic = xp.where(call, xp.where(gap > 0, gap, 0), xp.where(gap > 0, 0, -gap))
    value = discount * (time_value + intrinsic)
    return as_jax(Approximation(value, xp.broadcast_to(discount * error, value.shape)))
