"""Options on zero-coupon bonds, and so caplets and floorlets."""

import dataclasses
from typing import Any

import jax.numpy as jnp

from ..._market.discounting import discount_factors
from ..._models.base import Model
from ..._models.forward_rates import moves_forward_rates
from ..._models.rates import AffineRates, rate_components
from ..._numerics import checks
from ..._transform import engine
from ..._transform.method import Method
from ..._transform.problem import Problem
from ..inversion.european import option
from ..laws.forward_bond import ForwardBond, HJMBond, bond_terms, hjm_terms
from ..results import Approximation, option_size, reported
from .arguments import checked_contract
from .bonds import checked_model


def bond_option_price(
    model: Model,
    strike: Any,
    expiry: Any,
    maturity: Any,
    call: Any = True,
    *,
    curve: Any = None,
    method: Method | None = None,
    return_error: bool = False,
) -> Any:
    """The price of European options on a zero-coupon bond that pays 1. All arrays broadcast.

    The curve, or else the model, supplies the forward price and the discount factor. The
    quadrature refines itself until its error is below 1e-10 of the bond's price. Where it cannot, a
    plain call warns and a traced one gives NaN.

    Args:
        model: A `WishartShortRate`, or a `WishartHJM` or a `Sum` or `Clocked` made of those.
        strike: Strikes, as prices of the bond.
        expiry: Times to the option's expiry, in years.
        maturity: Times from today to the bond's maturity, no earlier than `expiry`.
        call: `True` for a call, `False` for a put.
        curve: Today's `YieldCurve`, or one continuously compounded rate. A `WishartHJM` needs it.
            A `WishartShortRate` is shifted to match it, and by default keeps its own curve.
        method: How to solve the Riccati equations. By default, the fastest exact way.
        return_error: Return `(price, error)`, with an estimate of the absolute quadrature error.
    """
    law = _checked_law(model, curve, method)
    strike, _, _, call, expiry, maturity = checked_contract(
        law.dtype, strike, 1, 1, call, expiry=expiry, maturity=maturity
    )
    result, size = _bond_option(law, curve, strike, expiry, _tenor(expiry, maturity), 1, call)
    return reported("prices", result, size, return_error)


def caplet_price(
    model: Model,
    strike: Any,
    expiry: Any,
    maturity: Any,
    call: Any = True,
    *,
    curve: Any = None,
    method: Method | None = None,
    return_error: bool = False,
) -> Any:
    r"""The price of caplets or floorlets on a notional of 1. All arrays broadcast.

    The simple rate $L$ for the period $\tau$ from `expiry` to `maturity` is fixed at its start. At
    its end a caplet pays $\tau(L - K)^+$ and a floorlet $\tau(K - L)^+$. The accuracy is that of
    `bond_option_price`.

    Args:
        model: A `WishartShortRate`, or a `WishartHJM` or a `Sum` or `Clocked` made of those.
        strike: Strike rates as decimals. They may be negative, but not below $-1/\tau$.
        expiry: Times to the fixing, in years.
        maturity: Times from today to the payment, no earlier than `expiry`.
        call: `True` for a caplet, `False` for a floorlet.
        curve: Today's `YieldCurve`, or one continuously compounded rate. A `WishartHJM` needs it.
            A `WishartShortRate` is shifted to match it, and by default keeps its own curve.
        method: How to solve the Riccati equations. By default, the fastest exact way.
        return_error: Return `(price, error)`, with an estimate of the absolute quadrature error.
    """
    law = _checked_law(model, curve, method)
    strike = checks.array("strike", strike, law.dtype)
    _, one, _, call, expiry, maturity = checked_contract(
        law.dtype, abs(strike), 1, 1, call, expiry=expiry, maturity=maturity
    )
    tenor = _tenor(expiry, maturity)
    face = 1 + strike * tenor
    strike = _required("strike", strike, face > 0, "above -1/(maturity - expiry)")
    # A caplet is a put, struck at 1, on the bond that repays 1 with interest at the strike.
    result, size = _bond_option(law, curve, one, expiry, tenor, 1 + strike * tenor, ~call)
    return reported("prices", result, size, return_error)


def _checked_law(model: Any, curve: Any, method: Any) -> ForwardBond | HJMBond:
    components = rate_components(model)
    if not moves_forward_rates(model):
        model, method = checked_model(model, method)
        return ForwardBond((model,), method=method)
    if curve is None:
        raise ValueError("a WishartHJM holds no curve: pass today's as curve=")
    for part, _ in components:

        def typical(part: AffineRates = part) -> Problem:
            one = jnp.ones((), part.dtype)
            return part.problem((0.5 + 1j) * part.coefficients(part.exposure(one, one)))

        method = engine.checked_method(method, typical, model)
    return HJMBond.of(model, method=method)


def _required(name: str, x: Any, ok: Any, wanted: str) -> Any:
    """`checks.require` for a condition that involves other arrays too."""
    return checks.require(name, checks.namespace(ok).broadcast_to(x, ok.shape), ok, wanted)


def _tenor(expiry: Any, maturity: Any) -> Any:
    return _required("maturity", maturity, maturity >= expiry, "no earlier than expiry") - expiry


def _bond_option(
    law: ForwardBond | HJMBond,
    curve: Any,
    strike: Any,
    expiry: Any,
    tenor: Any,
    face: Any,
    call: Any,
) -> tuple[Approximation, Any]:
    """Options on a bond that pays `face`, and their natural size."""
    if isinstance(law, HJMBond):
        parts = (hjm_terms(law, expiry, tenor),)
        law = dataclasses.replace(law, clocks=())
    else:
        parts = bond_terms(law, expiry, tenor)
    if curve is not None:
        short, long = (discount_factors(curve, t) for t in (expiry, expiry + tenor))
        parts = parts[0], long / short, short
    xp = checks.namespace(parts, strike, face, call)
    terms, forward, discount = (checks.namespace(x).asarray(x) for x in parts)
    forward = face * forward
    settled = (expiry == 0) | (tenor == 0)
    value, error = option(law, terms, xp.where(settled, 0, strike), forward, discount, call)
    intrinsic = discount * xp.maximum(xp.where(call, forward - strike, strike - forward), 0)
    value = jnp.asarray(xp.where(settled, intrinsic, value))
    return Approximation(value, error), option_size(forward, strike, discount, call)
