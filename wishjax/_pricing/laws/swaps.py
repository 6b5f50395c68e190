"""A forward swap as a portfolio of a few bonds, and the transforms that price an option on it.

A payer swap is worth Z₀ − Σ cᵢZᵢ at the expiry, where Z is a bond over the bank account. It is
exercised where G = log Z₀ − Σ wᵢ log Zᵢ passes a threshold. G is linear in the state, so each
bond's share of the price is one Fourier inversion. docs/swaptions.md gives the error.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from ..._market.swaps import Swap
from ..._models.exponent import total
from ..._models.rates import AffineRates
from ..._numerics import checks
from ..._transform import engine
from ..._transform.explosion import real_exponent
from ..._transform.method import Method
from ..._transform.problem import Problem
from ..._xla.platforms import full_precision

_NEWTON_STEPS = 4


class Portfolio(NamedTuple):
    """A swap as the bond of its start, the bond of its end, and a few that stand for its coupons.

    Attributes:
        floating: The forward value that the floating leg holds of each: 1, minus `principal`, 0.
        fixed: The same for a fixed leg that pays the rate 1.
        lives: The years from the expiry to each bond's maturity.
        averaging: Takes any property of the start and of the coupons' dates to that of the bonds.
    """

    floating: Float[Array, "*batch bonds"]
    fixed: Float[Array, "*batch bonds"]
    lives: Float[Array, "*batch bonds"]
    averaging: Float[Array, "*batch bonds dates"]

    def holdings(self, strike: Float[Array, "*batch"]) -> Float[Array, "*batch bonds"]:
        """Those of a payer swap."""
        return self.floating - strike[..., None] * self.fixed

    def boundary(self, strike: Float[Array, "*batch"]) -> tuple[Array, Array]:
        """The parallel shift of rates that makes the swap worthless, and G's powers of the bonds.

        With these powers the surface on which G is constant touches the true boundary there.
        """

        def swap_rate(shift: Array) -> Array:
            moved = jnp.exp(-shift[..., None] * self.lives)
            return (self.floating * moved).sum(-1) / (self.fixed * moved).sum(-1)

        def step(_: Any, shift: Array) -> Array:
            rate, slope = jax.jvp(swap_rate, (shift,), (jnp.ones_like(shift),))
            return shift + (strike - rate) / slope

        forward = self.floating.sum(-1) / self.fixed.sum(-1)
        shift = jax.lax.fori_loop(0, _NEWTON_STEPS, step, jnp.log1p(strike) - jnp.log1p(forward))
        return shift, self.holdings(strike) * jnp.exp(-shift[..., None] * self.lives)

    def threshold(self, shift: Array, powers: Float[Array, "*batch bonds"]) -> Array:
        """The value of G after a parallel `shift` of rates."""
        return -shift * (powers * self.lives).sum(-1)


@full_precision
def portfolio(swap: Swap, nodes: int) -> Portfolio:
    """The coupons are replaced by a Gauss rule of `nodes` points for their discrete weights.

    That is exact up to `nodes` coupons, and makes the cost of a price the same for any tenor.
    """
    lives = swap.dates - swap.expiry[..., None]
    annuity = swap.annuities.sum(-1, keepdims=True)
    weights = swap.annuities / annuity
    # The result is stationary in the position of the nodes, so they need no derivative.
    basis = _lagrange_basis(*jax.lax.stop_gradient((lives / lives[..., :1], weights)), nodes)
    shares = basis * weights[..., None, :]
    mass = shares.sum(-1, keepdims=True)
    spare = mass < 1e3 * np.finfo(mass.dtype).eps
    coupons = jnp.where(spare, weights[..., None, :], shares / jnp.where(spare, 1, mass))
    ends = np.eye(2, lives.shape[-1] + 1, dtype=lives.dtype)
    ends = jnp.broadcast_to(ends, (*lives.shape[:-1], *ends.shape))
    averaging = jnp.concatenate([ends, _after_zeros(coupons, 1)], -2)
    principal = swap.principal[..., None]
    floating = jnp.concatenate([jnp.ones_like(principal), -principal, 0 * mass[..., 0]], -1)
    own_lives = (averaging[..., 1:] * lives[..., None, :]).sum(-1)
    return Portfolio(floating, _after_zeros(annuity * mass[..., 0], 2), own_lives, averaging)


def _after_zeros(x: Array, count: int) -> Array:
    return jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(count, 0)])


def _lagrange_basis(x: Array, weights: Array, nodes: int) -> Float[Array, "*batch nodes points"]:
    """The Lagrange polynomials of the Gauss nodes, at the points x in [0, 1], by Golub and Welsch.

    Where there are fewer points than nodes, the spare polynomials are zero.
    """
    previous, current, norm = jnp.zeros_like(x), jnp.ones_like(x), jnp.zeros_like(x[..., :1])
    polynomials, jacobi = [], jnp.zeros((*x.shape[:-1], nodes, nodes), x.dtype)
    for k in range(nodes):
        polynomials.append(current)
        centre = (weights * x * current**2).sum(-1, keepdims=True)
        jacobi += centre[..., None] * np.diag(np.arange(nodes) == k).astype(x.dtype)
        following = (x - centre) * current - norm * previous
        norm = jnp.sqrt((weights * following**2).sum(-1, keepdims=True))
        ended = norm < math.sqrt(np.finfo(x.dtype).eps)
        previous, current = current, jnp.where(ended, 0, following / jnp.where(ended, 1, norm))
        norm = jnp.where(ended, 0, norm)
        beside = np.diag(np.arange(nodes - 1) == k, 1).astype(x.dtype)
        jacobi += norm[..., None] * (beside + beside.T)
    # LAPACK is spared the NaN of a bad member.
    vectors = jnp.linalg.eigh(jnp.nan_to_num(jacobi))[1]
    return (vectors * vectors[..., :1, :]).mT @ jnp.stack(polynomials, -2)


@full_precision
def exposures(
    part: AffineRates, swap: Swap, bonds: Portfolio, method: Method | None = None
) -> Float[Array, "*batch bonds k"]:
    """One part's exposures of the bonds of a portfolio."""
    expiry = swap.expiry[..., None]
    dates = jnp.concatenate([expiry, swap.dates], -1)
    return bonds.averaging @ part.exposure(expiry, dates, method)


class Moments(NamedTuple):
    """The moments of G under the forward measure of each bond.

    The tuples have an entry for each of the model's parts.

    Attributes:
        coefficients: Those of each log Z on the part's state.
        times: The expiry on the part's clock.
        log_means: What makes each Z a multiple of today's price, summed over the parts.
        powers: G is the sum of log(Z/P(0, T)) over the bonds, with these weights.
    """

    parts: tuple[AffineRates, ...]
    coefficients: tuple[Float[Array, "*#batch bonds n"], ...]
    times: tuple[Float[Array, "*#batch"], ...]
    log_means: Float[Array, "*#batch bonds"]
    powers: Float[Array, "*batch bonds"]
    method: Method | None

    @classmethod
    def of(
        cls, parts: Any, exposures: Any, times: Any, powers: Array, method: Method | None = None
    ) -> "Moments":
        own = tuple(part.coefficients(x) for part, x in zip(parts, exposures, strict=True))
        means = total(
            part.log_mean(x, t[..., None], method)
            for part, x, t in zip(parts, own, times, strict=True)
        )
        return cls(tuple(parts), own, tuple(times), means, powers, method)

    def exponent(
        self,
        z: Inexact[Array, "*#batch nodes"],
        leeway: Array | float = 1.0,
        bonds: slice = slice(None),
    ) -> Inexact[Array, "*batch bonds nodes"]:
        """log E[Z·exp(zG)]/P(0, T) for each of the `bonds`. A real z may give +inf."""
        z, terms = z[..., None, :], []
        leeway = jnp.broadcast_to(leeway, z[..., 0, :].shape)[..., None, :]
        for part, own, t in zip(self.parts, self.coefficients, self.times, strict=True):
            of_G = (self.powers[..., None] * own).sum(-2)[..., None, None, :]
            problem, t = (
                part.problem(own[..., bonds, None, :] + z[..., None] * of_G),
                t[..., None, None],
            )
            terms.append(real_or_complex(problem, t, self.method, leeway))
        offset = (self.powers * self.log_means).sum(-1)[..., None, None]
        return total(terms) - self.log_means[..., bonds, None] - z * offset


def real_or_complex(problem: Problem, t: Array, method: Method | None, leeway: Any) -> Array:
    """The logarithm of a transform. Only a real problem may explode, and then gives +inf."""
    if jnp.issubdtype(problem.dtype, jnp.complexfloating):
        return engine.exponent(problem, t, method=method, leeway=leeway)
    return real_exponent(problem, t, jnp.zeros((), t.dtype))


def packed(swap: Swap, times: list[Any]) -> Any:
    """A swap and each part's model time, as the terms of a contract along a last axis."""
    xp = checks.namespace(swap, times)
    numbers = xp.stack(xp.broadcast_arrays(swap.expiry, swap.discount, swap.principal, *times), -1)
    return xp.concatenate([swap.dates, swap.annuities, numbers], -1)


def unpacked(terms: Array, parts: int) -> tuple[Swap, tuple[Array, ...]]:
    dates, annuities = jnp.split(terms[..., : -3 - parts], 2, -1)
    expiry, discount, principal, *times = jnp.unstack(terms[..., -3 - parts :], axis=-1)
    return Swap(expiry, discount, dates, annuities, principal), tuple(times)
