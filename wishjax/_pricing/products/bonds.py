"""Zero-coupon bonds and the curves that follow from them."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._market.swaps import checked_coupons, coupon_schedule
from ..._models.short_rate import WishartShortRate
from ..._numerics import checks
from ..._numerics.chunks import in_chunks
from ..._numerics.matrices import pair
from ..._transform import engine
from ..._transform.method import Method
from ..._xla.platforms import full_precision
from ..laws.forward_bond import discounting

_TAYLOR_TERMS = 5


class _BondRates(NamedTuple):
    bond: Array
    zero: Array
    forward: Array


def bond_price(
    model: WishartShortRate, maturity: Any, *, method: Method | None = None
) -> Float[Array, "*batch"]:
    r"""The price of a bond that pays 1 at its maturity, $P(T) = E\exp(-\int_0^T r\,dt)$.

    Args:
        model: The short-rate model.
        maturity: Non-negative maturities in years, of any shape.
        method: How to solve the Riccati equations. By default, the fastest exact way.
    """
    return _rates(*_checked(model, maturity, method)).bond


def zero_rate(
    model: WishartShortRate, maturity: Any, *, method: Method | None = None
) -> Float[Array, "*batch"]:
    r"""The continuously compounded yield $-\log P(T)/T$. At maturity 0 it is the short rate.

    The arguments are those of `bond_price`.
    """
    return _rates(*_checked(model, maturity, method)).zero


def forward_rate(
    model: WishartShortRate, maturity: Any, *, method: Method | None = None
) -> Float[Array, "*batch"]:
    r"""The instantaneous forward rate $-\partial_T\log P(T)$.

    The arguments are those of `bond_price`.
    """
    return _rates(*_checked(model, maturity, method)).forward


def par_rate(
    model: WishartShortRate, maturity: Any, *, frequency: int = 2, method: Method | None = None
) -> Float[Array, "*batch"]:
    r"""The coupon rate of a bond issued today at par, as the US Treasury quotes it.

    Coupon dates run back from the maturity, and a short first period earns its share of a coupon.
    So up to one period the rate is a bill's bond-equivalent yield, $(1/P(T) - 1)/T$.

    Args:
        model: The short-rate model.
        maturity: Non-negative maturities in years. Traced ones give NaN beyond 100 years.
        frequency: Coupons a year, a plain integer from 1 to 12.
        method: How to solve the Riccati equations. By default, the fastest exact way.
    """
    model, maturity, method = _checked(model, maturity, method)
    maturity, frequency, coupons = checked_coupons("maturity", maturity, frequency)
    return _par_rate(model, maturity, method, frequency, coupons)


def par_yield(
    log_bond: Float[Array, "*batch coupons"], accrual: Float[Array, "*batch coupons"]
) -> Float[Array, "*batch"]:
    """From the logarithms of the bond prices at the dates of a `coupon_schedule`."""
    return -jnp.expm1(log_bond[..., 0]) / (accrual * jnp.exp(log_bond)).sum(-1)


def checked_model(model: Any, method: Any) -> tuple[WishartShortRate, Method | None]:
    checks.instance("model", model, WishartShortRate)
    method = engine.checked_method(method, lambda: discounting(model), model)
    return engine.normalised(model), method


def _checked(model: Any, maturity: Any, method: Any) -> tuple[WishartShortRate, Any, Method | None]:
    model, method = checked_model(model, method)
    return model, checks.non_negative("maturity", maturity, model.v.dtype), method


@jax.jit
@full_precision
def _rates(model: WishartShortRate, maturity: Array, method: Method | None) -> _BondRates:
    process, problem = model.process, discounting(model)
    rate = jax.lax.stop_gradient(problem).rate()

    def chunk(t: Array) -> _BondRates:
        psi, phi = engine.solve(problem, t, method=method)
        turn = psi @ (process.M - process.A @ psi)
        forward = pair(psi, process.drift) + pair(2 * turn + model.v, process.S0)
        # Dividing by a tiny maturity would magnify the rounding of the logarithm.
        short = (t * rate < np.finfo(t.dtype).eps ** (1 / _TAYLOR_TERMS)) & (t < 1)
        zero = model.a + jnp.where(
            short,
            _short_yield(model, jnp.where(short, t, 0)),
            (phi + pair(psi, process.S0)) / jnp.where(short, 1, t),
        )
        return _BondRates(jnp.exp(-zero * t), zero, model.a + forward)

    return in_chunks(chunk, (maturity,), (0,), engine.chunk_size(process))


@full_precision
def _short_yield(model: WishartShortRate, t: Array) -> Array:
    """(φ + Tr[ψS₀])/t, from the Taylor series ψ = Σ psi[n]·tⁿ⁺¹."""
    process, psi = model.process, [model.v]
    for n in range(1, _TAYLOR_TERMS):
        half = psi[-1] @ process.M - sum(psi[i] @ process.A @ psi[n - 2 - i] for i in range(n - 1))
        psi.append((half + half.T) / (n + 1))
    total = jnp.zeros_like(t)
    for n in reversed(range(_TAYLOR_TERMS)):
        total = pair(psi[n], process.S0) + t * (pair(psi[n], process.drift) / (n + 2) + total)
    return total


@functools.partial(jax.jit, static_argnums=(3, 4))
def _par_rate(
    model: WishartShortRate, maturity: Array, method: Method | None, frequency: int, coupons: int
) -> Array:
    instant = maturity < np.finfo(maturity.dtype).eps ** 0.5
    t = jnp.where(instant, 1, maturity)
    dates, accrual = coupon_schedule(t, frequency, coupons)
    par = par_yield(
        -dates * _rates(model, dates.ravel(), method).zero.reshape(dates.shape), accrual
    )
    # The bill's yield is 0/0 at maturity 0.
    zero = model.a + _short_yield(model, maturity)
    return jnp.where(instant, zero * (1 + zero * maturity / 2), par)
