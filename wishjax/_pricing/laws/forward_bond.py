"""The price of a zero-coupon bond at a future date."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from ..._models.short_rate import WishartShortRate
from ..._numerics.matrices import pair
from ..._transform import engine
from ..._transform.problem import Problem
from .base import Law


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
