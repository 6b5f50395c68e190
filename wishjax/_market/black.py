"""Black's formula and its inverse, with full relative accuracy in the wings.

The building blocks work in units of the forward, with k = log(K/F) and s = vol·√T. With
x, y = |k|/s ∓ s/2 and Mills' ratio R(z) = N(−z)/φ(z), the out-of-the-money option is worth the
share φ(x)·(R(x) − R(y)) of its upper bound min(1, eᵏ). R is a polynomial in a Möbius variable, so
the difference comes from a divided difference and nothing cancels, however small s is.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._numerics import checks
from .._runtime.programs import program
from .._xla.lasting import lasting_jvp

# (z + 6)·R(z) for z ≥ −1 as a polynomial in w = 1 − 10/(z + 6), highest power first: the
# interpolant at the 28 Chebyshev nodes of [−1, 1].
_MILLS = (
    -2.8782993356951753e-10, 3.607044309135746e-09, 4.390955391847189e-09,
    -4.2167769872300125e-08, -3.61182081232786e-08, 2.8375448859265737e-07,
    2.1207776489544842e-07, -1.6044994199345865e-06, -8.974468075912449e-07,
    9.023283611513216e-06, 1.02955061053155e-06, -5.203528170812465e-05,
    3.681177223759297e-05, 0.0002781189640229215, -0.0006034829828844788,
    -0.000851243413201698, 0.0059083190572118355, -0.008182485729789826,
    -0.021832097099418867, 0.14697144182962973, -0.4492839088143997,
    0.9819817195347642, -1.7079824834754673, 2.4722675949921165,
    -3.0463499944428754, 3.233684925249841, -2.972523005440125,
    2.3665238291356068,
)  # fmt: skip
_SHIFT, _SCALE = 6.0, 10.0
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_MAX_STEPS = 16


def mills_ratio(z: Array) -> Array:
    """N(−z)/φ(z), for z ≥ −1."""
    u = 1 / (z + _SHIFT)
    return u * jnp.polyval(jnp.asarray(_MILLS, z.dtype), 1 - _SCALE * u, unroll=4)


def _arguments(k: Array, s: Array) -> tuple[Array, Array]:
    """x and y. Their mean is capped where the price has long underflowed, so s may be 0."""
    distance = jnp.where(k >= 0, k, -k)
    floored = jnp.maximum(s, 1e-4 * distance)
    mean = distance / jnp.where(floored == 0, 1, floored)
    return mean - s / 2, mean + s / 2


def _bound(k: Array) -> Array:
    return jnp.exp(jnp.where(k >= 0, 0, k))


def _over_gaussian(x: Array, y: Array, s: Array, complement: Array) -> Array:
    """The share of the bound (needs x ≥ −1), or one minus it (x ≤ 1), divided by exp(−x²/2)."""
    ux, uy = 1 / (jnp.where(complement, -x, x) + _SHIFT), 1 / (y + _SHIFT)
    wx, wy = 1 - _SCALE * ux, 1 - _SCALE * uy
    at_x, slope = jnp.full_like(x, _MILLS[0]), jnp.zeros_like(x)
    for coefficient in _MILLS[1:]:
        at_x, slope = at_x * wx + coefficient, slope * wy + at_x
    difference = s * (ux * uy * (at_x - _SCALE * uy * slope))
    total = ux * at_x + uy * (at_x + (wy - wx) * slope)
    return jnp.where(complement, total, difference) / _ROOT_TWO_PI


def otm_vega(k: Array, s: Array, log_unit: Array | float = 0.0) -> Array:
    """The derivative of `otm_price` in s, in units of exp(`log_unit`)."""
    x, _ = _arguments(k, s)
    return _bound(k) * jnp.exp(-x * x / 2 - log_unit) / _ROOT_TWO_PI


def _strike_slope(otm: Array, vega: Array, k: Array, s: Array) -> Array:
    """The derivative of `otm_price` in k."""
    tail = vega * mills_ratio(_arguments(k, s)[1])
    return jnp.where(k >= 0, -tail, otm + tail)


@jax.custom_jvp
def otm_price(k: Array, s: Array) -> Array:
    """Black's undiscounted call for k ≥ 0 and put for k < 0, over the forward."""
    x, y = _arguments(k, s)
    complement = x < -0.5
    share = jnp.exp(-x * x / 2) * _over_gaussian(x, y, s, complement)
    return _bound(k) * jnp.where(complement, 1 - share, share)


@otm_price.defjvp
def _otm_price_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (k, s), (dk, ds) = primals, tangents
    otm, vega = otm_price(k, s), otm_vega(k, s)
    return otm, _strike_slope(otm, vega, k, s) * dk + vega * ds


@lasting_jvp
def total_vol(otm: Array, k: Array, log_unit: Array | float = 0.0) -> Array:
    """The s at which `otm_price(k, s)` is `otm`: 0 at 0, and NaN outside [0, min(1, eᵏ)).

    A price too small for a float may be given in units of exp(`log_unit`), which has no derivative.
    `otm` must then be under half its bound.
    """
    share = otm / _bound(k)
    inside = (share > 0) & (share < 1) & jnp.isfinite(k)
    # Halley's method in log s on the log of the share, or of its complement above one half.
    # The start inverts Chernoff's bound on the normal tail.
    complement = share > 0.5
    target = jnp.where(inside, jnp.where(complement, 1 - share, share), 0.25)
    k = jnp.where(inside, k, 0)
    depth = jnp.sqrt(-2 * (jnp.log(jnp.where(complement, target, 2 * target)) + log_unit))
    far = depth + jnp.sqrt(depth * depth + 2 * abs(k))
    at_the_money = _ROOT_TWO_PI * target * jnp.exp(jnp.asarray(log_unit, target.dtype))
    near = jnp.maximum(2 * abs(k) / jnp.where(far > 0, far, 1), at_the_money)
    start = jnp.where(complement, far, near)
    tolerance = 0.1 * float(jnp.finfo(start.dtype).eps) ** (1 / 3)

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        s, _, count = state
        x, y = _arguments(k, s)
        ratio = _over_gaussian(x, y, s, complement)
        elasticity = jnp.where(complement, -s, s) / (_ROOT_TWO_PI * ratio)
        newton = (x * x / 2 - jnp.log(ratio / target) + log_unit) / elasticity
        step = newton / jnp.maximum(1 + newton * (1 + x * y - elasticity) / 2, 0.5)
        return s + s * jnp.expm1(step), jnp.any(abs(step) > tolerance), count + 1

    s, _, _ = jax.lax.while_loop(
        lambda state: state[1] & (state[2] < _MAX_STEPS),
        improve,
        (start, jnp.any(inside), jnp.asarray(0)),
    )
    return jnp.where(inside, s, jnp.where(share == 0, 0, jnp.nan))


@total_vol.defjvp
def _total_vol_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (otm, k, log_unit), (dotm, dk, _) = primals, tangents
    s = total_vol(otm, k, log_unit)
    vega = otm_vega(k, s, log_unit)
    # At s = 0 the slope is infinite, and would turn the zero cotangent of a masked entry into NaN.
    inverse = jnp.where(s == 0, 0, 1 / jnp.where(s == 0, 1, vega))
    return s, inverse * dotm - (inverse * _strike_slope(otm, vega, k, s)) * dk


def _moneyness(strike: Array, forward: Array, call: Array) -> tuple[Array, Array, Array]:
    """K − F, log(K/F) to full relative accuracy, and whether the option is in the money."""
    gap = strike - forward
    above = gap >= 0
    k = jnp.where(above, 1, -1) * jnp.log1p(
        jnp.where(above, gap, -gap) / jnp.where(above, forward, strike)
    )
    return gap, k, call != above


@jax.jit
def _black_price(
    vol: Array, strike: Array, maturity: Array, forward: Array, discount: Array, call: Array
) -> Array:
    free, expired = strike == 0, maturity == 0
    k = _moneyness(jnp.where(free, forward, strike), forward, call)[1]
    gap, _, in_the_money = _moneyness(strike, forward, call)
    s = vol * jnp.where(free | expired, 0, jnp.sqrt(jnp.where(expired, 1, maturity)))
    intrinsic = jnp.where(in_the_money, jnp.where(call, -gap, gap), 0)
    return discount * (forward * otm_price(*jnp.broadcast_arrays(k, s)) * ~free + intrinsic)


@program
def _implied_vol(
    price: Array, strike: Array, maturity: Array, forward: Array, discount: Array, call: Array
) -> Array:
    gap, k, in_the_money = _moneyness(strike, forward, call)
    time_value = price - discount * jnp.where(in_the_money, jnp.where(call, -gap, gap), 0)
    # The intrinsic value is known only up to rounding.
    slack = 2 * jnp.finfo(price.dtype).eps * discount * jnp.maximum(strike, forward)
    intrinsic = in_the_money & (gap != 0) & (abs(time_value) <= slack)
    s = total_vol(jnp.where(intrinsic, 0, time_value) / (discount * forward), k)
    valid = (price >= 0) & (price < discount * jnp.where(call, forward, strike))
    valid &= (maturity != 0) | (s == 0)
    return s / jnp.sqrt(jnp.where(maturity == 0, 1, maturity)) * jnp.where(valid, 1, jnp.nan)


def black_price(
    vol: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    forward: ArrayLike = 1.0,
    discount: ArrayLike = 1.0,
    call: ArrayLike = True,
) -> Float[Array, "..."]:
    r"""Black's price of European options, which `implied_vol` inverts. All arrays broadcast.

    It keeps its relative accuracy in the wings, down to prices of $10^{-300}$.

    Args:
        vol: Volatilities as decimals. At 0 the price is the intrinsic value.
        strike: Strikes $K$.
        maturity: Times to expiry $T$, in years.
        forward: Forwards $F$.
        discount: Discount factors $D$.
        call: True for a call, False for a put.
    """
    dtype = checks.float_dtype(vol, strike, maturity, forward, discount)
    leading = {
        "vol": checks.non_negative("vol", vol, dtype),
        "strike": checks.non_negative("strike", strike, dtype),
    }
    return _black_price(*_checked(leading, dtype, maturity, forward, discount, call))


def implied_vol(
    price: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    forward: ArrayLike = 1.0,
    discount: ArrayLike = 1.0,
    call: ArrayLike = True,
) -> Float[Array, "..."]:
    r"""Black's implied volatility of European option prices.

    Solves $C = D\,[F N(d_+) - K N(d_-)]$, $d_\pm = \log(F/K)/(\sigma\sqrt T) \pm \sigma\sqrt T/2$,
    or its counterpart for a put, to the precision that the price carries, for prices down to
    $10^{-300}$. Derivatives of any order come from the implicit function theorem.

    Args:
        price: Option prices.
        strike: Strikes $K$.
        maturity: Times to expiry $T$, in years.
        forward: Forwards $F$.
        discount: Discount factors $D$.
        call: True for a call, False for a put.

    Returns:
        Volatilities as decimals, in the shape to which all arguments broadcast. A price at the
        intrinsic value gives 0, with derivative 0. NaN stands for a price that no volatility
        gives: below the intrinsic value, at or above $DF$ for a call or $DK$ for a put, or NaN.
    """
    dtype = checks.float_dtype(price, strike, maturity, forward, discount)
    leading = {"price": _prices(price, dtype), "strike": checks.positive("strike", strike, dtype)}
    return _implied_vol(*_checked(leading, dtype, maturity, forward, discount, call))


def _checked(
    leading: dict[str, Any], dtype: np.dtype, maturity: Any, forward: Any, discount: Any, call: Any
) -> list[Any]:
    """The `leading` arrays, then the others once checked. All must broadcast together."""
    flags = checks.array("call", call, dtype)
    arguments = leading | {
        "maturity": checks.non_negative("maturity", maturity, dtype),
        "forward": checks.positive("forward", forward, dtype),
        "discount": checks.positive("discount", discount, dtype),
        "call": checks.require("call", flags, (flags == 0) | (flags == 1), "True or False") != 0,
    }
    checks.broadcast_shape(**{name: x.shape for name, x in arguments.items()})
    return list(arguments.values())


def _prices(price: Any, dtype: np.dtype) -> Any:
    """As `checks.array`, but NaN and infinity pass."""
    try:
        values = checks.namespace(price).asarray(price)
    except (TypeError, ValueError):
        return checks.array("price", price, dtype)
    return values.astype(dtype) if values.dtype.kind == "f" else checks.array("price", price, dtype)
