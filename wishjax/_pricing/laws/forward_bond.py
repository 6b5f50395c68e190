"""The price of a zero-coupon bond at a future date."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from ..._models.exponent import total
from ..._models.short_rate import WishartShortRate
from ..._numerics.matrices import pair
from ..._transform import engine
from ..._transform.problem import Problem
from .base import Law
from .swaps import real_or_complex


def discounting(model: WishartShortRate, w: Array | None = None) -> Problem:
    """The problem behind E exp(−∫(r − a) dt − Tr[wS])."""
    return Problem(model.process, model.process.M, model.v, w)


class ForwardBond(Law):
    """A bond's price at the expiry T over its forward price, under the T-forward measure.

    Up to constants that price is exp(−Tr[ψS]). The terms are the entries of ψ, then
    log E exp(−∫(r − a) dt − z·Tr[ψS]) at z = 0 and at z = 1, then T.
    """

    @property
    def model(self) -> WishartShortRate:
        return self.parts[0]

    def exponent(
        self,
        z: Inexact[Array, "*#batch"],
        terms: Float[Array, "*#batch n"],
        leeway: Array | float = 1.0,
    ) -> Inexact[Array, "*batch"]:
        psi = terms[..., :-3].reshape(terms.shape[:-1] + self.model.v.shape)
        at_zero, at_one, t = (terms[..., i] for i in (-3, -2, -1))
        problem = discounting(self.model, z[..., None, None] * psi)
        real = None if jnp.iscomplexobj(z) else problem
        moment = engine.exponent(problem, t, real=real, method=self.method, leeway=leeway)
        return moment - at_zero - z * (at_one - at_zero)


@jax.jit
def bond_terms(law: ForwardBond, expiry: Array, tenor: Array) -> tuple[Array, Array, Array]:
    """The terms of the law, the bond's forward price and the discount factor to the expiry."""
    model = law.model
    expiry, tenor = jnp.broadcast_arrays(expiry, tenor)
    # With no time to expiry or no tenor, the price is certain and cannot be inverted. Such options
    # get a year of each instead, and the caller replaces their values.
    start, length = (jnp.where(x == 0, 1, x) for x in (expiry, tenor))
    times = jnp.stack([length, start, start + length, expiry, expiry + tenor])
    psi, phi = engine.solve(discounting(model), times, method=law.method)
    _, at_zero, at_one, short, long = -phi - pair(psi, model.process.S0)
    last = jnp.stack([at_zero, at_one + phi[0], start], -1)
    terms = jnp.concatenate([psi[0].reshape(*expiry.shape, model.v.size), last], -1)
    return terms, jnp.exp(long - short - model.a * tenor), jnp.exp(short - model.a * expiry)


class HJMBond(Law):
    """The variable of `ForwardBond`, in a model of forward rates.

    The terms are each part's coefficients of the bond of the expiry and then of the bond that the
    option is on, and last each part's time.
    """

    def exponent(
        self,
        z: Inexact[Array, "*#batch"],
        terms: Float[Array, "*#batch n"],
        leeway: Array | float = 1.0,
    ) -> Inexact[Array, "*batch"]:
        shares, rest, times = [], terms, jnp.unstack(terms[..., -len(self.parts) :], axis=-1)
        for part, t in zip(self.parts, times, strict=True):
            size = part.process.d * (part.process.d + 1)
            short, long, rest = jnp.split(rest, [size, 2 * size], -1)
            problem = part.problem(short + z[..., None] * (long - short))
            shares.append(real_or_complex(problem, t, self.method, leeway))
        return total(shares)


@jax.jit
def hjm_terms(law: HJMBond, expiry: Array, tenor: Array) -> Array:
    """The terms of the law in model time. Settled options get a year, as in `bond_terms`."""
    start, length = (jnp.where(x == 0, 1, x) for x in jnp.broadcast_arrays(expiry, tenor))
    dates = start, start + length
    bonds = [part.coefficients(part.exposure(start, t)) for part in law.parts for t in dates]
    return jnp.concatenate([*bonds, *(clock(start)[..., None] for clock in law.clocks)], -1)
