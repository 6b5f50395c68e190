"""Forward swap rates, and the prices and normal vols of European swaptions."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._market import bachelier
from ..._market.swaps import Swap, checked_swap
from ..._models.base import Model
from ..._models.clock import reading
from ..._models.rates import rate_components
from ..._numerics import checks
from ..._runtime.programs import program
from ..._transform import engine
from ..inversion.exercise import TOLERANCE, out_of_the_money
from ..inversion.tiling import Tiling, tiled
from ..laws import swaps
from ..laws.base import Underlying
from ..laws.swaps import Moments
from ..results import Approximation, as_jax, precision, reported

_COUPON_NODES = 4
_USUAL_VOL = 0.01
_VOL_ERROR = 5e-6  # The quadrature may move a normal vol by this much without a warning.


def swap_rate(curve: Any, expiry: Any, tenor: Any, frequency: int = 1) -> Float[Array, "*batch"]:
    """The fixed rate at which a swap that starts at `expiry` is worth nothing today.

    Args:
        curve: Today's `YieldCurve`, or one continuously compounded rate. It both discounts and
            sets the floating rate.
        expiry: The years from today to the start of the swap.
        tenor: The years from its start to its end. It broadcasts with `expiry`. Coupon dates run
            back from the end, and a short first period earns its share of a coupon.
        frequency: The fixed leg's coupons a year, a plain integer from 1 to 12.
    """
    return jnp.asarray(checked_swap(checks.float_dtype(), curve, expiry, tenor, frequency).rate)


def swaption_price(
    model: Model,
    strike: Any,
    expiry: Any,
    tenor: Any,
    *,
    curve: Any = None,
    payer: Any = True,
    frequency: int = 1,
    return_error: bool = False,
) -> Any:
    """The price of European swaptions on a notional of 1. All arrays broadcast.

    The price has derivatives in the model, the curve and the terms. Where its quadrature does not
    converge, a plain call warns and a traced one gives NaN.

    Args:
        model: A `WishartHJM`, a `Sum` or `Clocked` made of those, or a `WishartShortRate`, which is
            shifted to match the curve.
        strike: Fixed rates as decimals. They may be negative.
        expiry: The years to the expiry, when the swap starts.
        tenor: The swap's length in years, as for `swap_rate`.
        curve: Today's `YieldCurve`, or one continuously compounded rate. It must be given.
        payer: `True` for the right to pay the fixed rate, `False` to receive it.
        frequency: The fixed leg's coupons a year, a plain integer from 1 to 12.
        return_error: Return `(price, error)`, with an estimate of the absolute quadrature error.
    """
    payer = checks.namespace(payer).asarray(payer)
    if payer.dtype != bool:
        raise ValueError(f"payer must be True or False, or an array of those, got {payer!r:.60}")
    swap, strike, found = _priced(model, strike, expiry, tenor, curve, frequency)
    checks.broadcast_shape(payer=payer.shape, swaptions=found.price.shape)
    xp, gap = checks.namespace(found, payer), swap.rate - strike
    otm, error = (xp.where(swap.expiry == 0, 0 * x, x) for x in (found.price, found.price_error))
    intrinsic = xp.where(payer == (found.side < 0), xp.where(payer, gap, -gap), 0)
    value = swap.annuity * (otm + intrinsic)
    error = xp.broadcast_to(swap.annuity * error, value.shape)
    allowed = swap.annuity * (xp.maximum(100 * TOLERANCE * otm, 1e-10))
    return reported("prices", Approximation(as_jax(value), error), _size(allowed), return_error)


def swaption_vol(
    model: Model,
    strike: Any,
    expiry: Any,
    tenor: Any,
    *,
    curve: Any = None,
    frequency: int = 1,
    return_error: bool = False,
) -> Any:
    """The normal (Bachelier) vol of `swaption_price`, as a decimal: 0.01 is 100 bp a year.

    It stays accurate far from the money, where the price is tiny. The arguments are those of
    `swaption_price`, and `expiry` must be positive.
    """
    expiry = checks.positive("expiry", expiry, rate_components(model)[0].model.dtype)
    _, _, found = _priced(model, strike, expiry, tenor, curve, frequency)
    result = Approximation(as_jax(found.vol), found.vol_error)
    return reported("vols", result, _size(np.asarray(_VOL_ERROR, expiry.dtype)), return_error)


def _size(allowed: Any) -> Any:
    """The size of a contract for which `reported` allows this error."""
    return allowed / (30 * precision(allowed.dtype))


class _Rates(Underlying):
    """The parts of a model of rates. The terms are those of `swaps.packed`."""


class _Found(NamedTuple):
    """The swaption out of the money, over the annuity. `side` is 1 for a payer, else −1."""

    price: Any
    price_error: Any
    vol: Any
    vol_error: Any
    side: Any


def _priced(
    model: Any, strike: Any, expiry: Any, tenor: Any, curve: Any, frequency: Any
) -> tuple[Swap, Any, _Found]:
    rate_components(model)
    parts, clocks = zip(*rate_components(engine.normalised(model)), strict=True)
    strike = checks.array("strike", strike, model.dtype)
    strike = checks.require("strike", strike, abs(strike) < 1, "a decimal (0.05 for 5%)")
    swap = checked_swap(model.dtype, curve, expiry, tenor, frequency)
    checks.broadcast_shape(strike=strike.shape, expiry_and_tenor=swap.expiry.shape)
    # An expired swaption borrows a time that is easy to invert.
    horizon = checks.namespace(swap.expiry).where(swap.expiry == 0, 1, swap.expiry)
    terms = swaps.packed(swap, [reading(clock, horizon) for clock in clocks])
    return swap, strike, _swaptions(_Rates(parts), terms, strike)


@tiled(Tiling(32, (1,), 32))
@program
def _swaptions(law: _Rates, terms: Array, strike: Array) -> _Found:
    swap, times = swaps.unpacked(terms, len(law.parts))
    bonds = swaps.portfolio(swap, _COUPON_NODES)
    shift, powers = bonds.boundary(strike)
    exposures = [swaps.exposures(part, swap, bonds, law.method) for part in law.parts]
    moments = Moments.of(law.parts, exposures, times, powers, law.method)
    side = jnp.where(strike < swap.rate, -1, 1).astype(strike.dtype)
    root_time = jnp.sqrt(jnp.where(swap.expiry == 0, 1, swap.expiry))
    usual = bonds.threshold(_USUAL_VOL * root_time, powers)
    value, error, log_unit = out_of_the_money(
        moments, bonds.holdings(strike), bonds.threshold(shift, powers), side, usual
    )
    log_unit = log_unit - jnp.log(swap.annuities.sum(-1))
    # A price within its error is zero, as beyond a floor on the rates. Its vol is then at most that
    # of the error.
    void, distance = value <= error, side * (strike - swap.rate)
    known = jnp.where(void, 2 * error + np.finfo(value.dtype).tiny, value)
    total = bachelier.total_normal_vol(jnp.log(known) + log_unit, distance)
    share = jnp.where(void, 1, error / known * bachelier.price_over_vega(distance, total))
    price, vol = (jnp.where(void, 0, x) for x in (value * jnp.exp(log_unit), total / root_time))
    errors = jax.lax.stop_gradient((error * jnp.exp(log_unit), share * total / root_time))
    return _Found(price, errors[0], vol, errors[1], side)
