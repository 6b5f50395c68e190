"""Options on zero-coupon bonds, and so caplets and floorlets."""

from typing import Any

import jax.numpy as jnp

from ..._models.short_rate import WishartShortRate
from ..._numerics import checks
from ..._transform.method import Method
from ..inversion.european import option
from ..laws.forward_bond import ForwardBond, bond_terms
from ..results import Approximation, option_size, reported
from .arguments import checked_contract
from .bonds import checked_model


def bond_option_price(
    model: WishartShortRate,
    strike: Any,
    expiry: Any,
    maturity: Any,
    call: Any = True,
    *,
    method: Method | None = None,
    return_error: bool = False,
) -> Any:
    """The price of European options on a zero-coupon bond that pays 1. All arrays broadcast.

    The model supplies the forward price and the discount factor. The quadrature refines itself
    until its error is below 1e-10 of the bond's price. Where it cannot, a plain call warns and a
    traced one gives NaN.

    Args:
        model: The short-rate model.
        strike: Strikes, as prices of the bond.
        expiry: Times to the option's expiry, in years.
        maturity: Times from today to the bond's maturity, no earlier than `expiry`.
        call: `True` for a call, `False` for a put.
        method: How to solve the Riccati equations. By default, the fastest exact way.
        return_error: Return `(price, error)`, with an estimate of the absolute quadrature error.
    """
    model, method = checked_model(model, method)
    law = ForwardBond((model,), method=method)
    strike, _, _, call, expiry, maturity = checked_contract(
        model.v.dtype, strike, 1, 1, call, expiry=expiry, maturity=maturity
    )
    result, size = _bond_option(law, strike, expiry, _tenor(expiry, maturity), 1, call)
    return reported("prices", result, size, return_error)


def caplet_price(
    model: WishartShortRate,
    strike: Any,
    expiry: Any,
    maturity: Any,
    call: Any = True,
    *,
    method: Method | None = None,
    return_error: bool = False,
) -> Any:
    r"""The price of caplets or floorlets on a notional of 1. All arrays broadcast.

    The simple rate $L$ for the period $\tau$ from `expiry` to `maturity` is fixed at its start. At
    its end a caplet pays $\tau(L - K)^+$ and a floorlet $\tau(K - L)^+$. The accuracy is that of
    `bond_option_price`.

    Args:
        model: The short-rate model.
        strike: Strike rates as decimals. They may be negative, but not below $-1/\tau$.
        expiry: Times to the fixing, in years.
        maturity: Times from today to the payment, no earlier than `expiry`.
        call: `True` for a caplet, `False` for a floorlet.
        method: How to solve the Riccati equations. By default, the fastest exact way.
        return_error: Return `(price, error)`, with an estimate of the absolute quadrature error.
    """
    model, method = checked_model(model, method)
    law = ForwardBond((model,), method=method)
    strike = checks.array("strike", strike, model.v.dtype)
    _, one, _, call, expiry, maturity = checked_contract(
        model.v.dtype, abs(strike), 1, 1, call, expiry=expiry, maturity=maturity
    )
    tenor = _tenor(expiry, maturity)
    face = 1 + strike * tenor
    strike = _required("strike", strike, face > 0, "above -1/(maturity - expiry)")
    # A caplet is a put, struck at 1, on the bond that repays 1 with interest at the strike.
    result, size = _bond_option(law, one, expiry, tenor, 1 + strike * tenor, ~call)
    return reported("prices", result, size, return_error)


def _required(name: str, x: Any, ok: Any, wanted: str) -> Any:
    """`checks.require` for a condition that involves other arrays too."""
    return checks.require(name, checks.namespace(ok).broadcast_to(x, ok.shape), ok, wanted)


def _tenor(expiry: Any, maturity: Any) -> Any:
    return _required("maturity", maturity, maturity >= expiry, "no earlier than expiry") - expiry


def _bond_option(
    law: ForwardBond, strike: Any, expiry: Any, tenor: Any, face: Any, call: Any
) -> tuple[Approximation, Any]:
    """Options on a bond that pays `face`, and their natural size."""
    parts = bond_terms(law, expiry, tenor)
    xp = checks.namespace(parts, strike, face, call)
    terms, forward, discount = (checks.namespace(x).asarray(x) for x in parts)
    forward = face * forward
    settled = (expiry == 0) | (tenor == 0)
    value, error = option(law, terms, xp.where(settled, 0, strike), forward, discount, call)
    intrinsic = discount * xp.maximum(xp.where(call, forward - strike, strike - forward), 0)
    value = jnp.asarray(xp.where(settled, intrinsic, value))
    return Approximation(value, error), option_size(forward, strike, discount, call)
