"""Calls and puts on any `Law`: their arguments, the choice of contour, and put–call parity."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._numerics import checks
from ..._numerics.forward_mode import by_jacobian
from ..._runtime.programs import program, small_program
from ..laws.base import Law
from ..results import Approximation, as_jax, denoised, precision
from . import fourier
from .tiling import Tiling, flat_terms, in_tiles
from .wings import Wing, quick_wing, wing

_WING_ACCURACY = 1e-6


def checked_contract(
    dtype: np.dtype, strike: Any, forward: Any, discount: Any, call: Any, **times: Any
) -> tuple[Any, ...]:
    """strike, forward, discount, call and each of `times` as arrays that broadcast together."""
    flags = checks.namespace(call).asarray(call)
    if flags.dtype.kind in "iu" and (checks.is_traced(flags) or np.isin(flags, (0, 1)).all()):
        flags = flags != 0
    if flags.dtype != bool:
        raise ValueError(f"call must be True or False, or an array of those, got {call!r}")
    arrays = {
        "strike": checks.non_negative("strike", strike, dtype),
        "forward": checks.positive("forward", forward, dtype),
        "discount": checks.positive("discount", discount, dtype),
        "call": flags,
    } | {name: checks.non_negative(name, value, dtype) for name, value in times.items()}
    checks.broadcast_shape(**{name: x.shape for name, x in arrays.items()})
    return tuple(arrays.values())


def checked_log_strike(
    dtype: np.dtype, strike: Any, maturity: Any, forward: Any
) -> tuple[Any, ...]:
    """Positive strikes and maturities, and log(strike/forward)."""
    strike = checks.positive("strike", strike, dtype)
    maturity = checks.positive("maturity", maturity, dtype)
    forward = checks.positive("forward", forward, dtype)
    checks.broadcast_shape(strike=strike.shape, maturity=maturity.shape, forward=forward.shape)
    return strike, maturity, checks.namespace(strike, forward).log(strike / forward)


def option(
    law: Law,
    terms: Any,
    strike: Any,
    forward: Any,
    discount: Any,
    call: Any,
    *,
    wings: bool | None = None,
) -> Approximation:
    """discount·E(forward·X − strike)⁺, or the put. `terms` has a last axis; all else broadcasts.

    `wings` is as for `price`.
    """
    moneyness = strike / forward
    if wings:
        otm, error = _on_saddles(law, terms, moneyness)
    else:
        size = math.prod(np.broadcast_shapes(moneyness.shape, terms.shape[:-1]))
        core, widths = (_few_central, (24,)) if size <= 512 else (_many_central, (2, 24, 128))
        otm, error = in_tiles(core, law, terms, moneyness, Tiling(None, widths, 2**16))
        if wings is None and not checks.is_traced(otm):
            otm, error = _with_wings(law, terms, moneyness, otm, error)
    xp = checks.namespace(otm, discount, call)
    # Each branch has the exact derivatives, also where the strike is at the money.
    gap = xp.where(call, forward - strike, strike - forward)
    value = discount * (forward * otm + xp.where(call == (moneyness < 1), gap, 0))
    return Approximation(as_jax(value), xp.broadcast_to(discount * forward * error, value.shape))


def _central(law: Law, terms: Array, moneyness: Array) -> Approximation:
    """The option out of the money, along Lewis's contour Re z = ½, which every law admits."""
    decided, terms, k = _undecided(terms, moneyness)
    root, aim, own = jnp.exp(k / 2), precision(k.dtype), (k, *jnp.unstack(terms, axis=-1))
    if law.suits_forward_mode(terms):
        integral = by_jacobian(functools.partial(_lewis, reversible=False), law, own)
    else:
        integral = _lewis(law, own, reversible=True)
    # This is E min(X, moneyness), the value of a covered call.
    covered, error = (root * x for x in integral)
    ceiling, error = jnp.where(moneyness < 1, moneyness, 1), jax.lax.stop_gradient(error)
    otm = ceiling - covered
    # A time value within the noise is zero. Only the value is clipped, not its derivatives.
    fixed, ceiling = jax.lax.stop_gradient((otm, ceiling))
    otm = jnp.where(fixed < jnp.minimum(error, aim), 0, jnp.minimum(fixed, ceiling)) + (otm - fixed)
    return Approximation(*(jnp.where(decided, 0 * fixed, x) for x in (otm, error)))


_few_central, _many_central = small_program(_central), program(_central)


@functools.partial(jax.jit, static_argnames="reversible")
def _lewis(law: Law, own: tuple[Array, ...], reversible: bool) -> Approximation:
    """Lewis's integral, given the log strike and then each of the terms."""
    k, terms = own[0], jnp.stack(own[1:], -1)

    def integrand(u: Array) -> tuple[Array, Array]:
        exponent = law.exponent(0.5 + 1j * u, terms[..., None, :], fourier.leeway(u))
        return exponent, 1 / (u * u + 0.25)

    tolerance = precision(k.dtype) * jnp.exp(-k / 2)
    return fourier.invert(integrand, k, tolerance, reversible=reversible)


def _undecided(terms: Any, moneyness: Any) -> tuple[Any, Any, Any]:
    """Where an option has expired or has no strike, and terms and log strikes that avoid both."""
    xp = checks.namespace(terms, moneyness)
    expired, free = terms[..., -1] == 0, moneyness == 0
    terms = checks.namespace(terms).where(expired[..., None] & (terms == 0), 1, terms)
    return expired | free, terms, xp.log(xp.where(free, 1, moneyness))


def _on_saddles(law: Law, terms: Any, moneyness: Any) -> Approximation:
    """The option out of the money, with a relative error."""
    decided, terms, k = _undecided(terms, moneyness)
    result = _in_forwards(wing(law, terms, k))
    return Approximation(*(checks.namespace(x).where(decided, 0 * x, x) for x in result))


def _in_forwards(option: Wing) -> Approximation:
    value, error, log_unit = option
    xp = checks.namespace(value)
    unit = xp.exp(log_unit)
    return Approximation(unit * denoised(value, xp.where(value < 0, np.inf, error)), unit * error)


def _with_wings(
    law: Law, terms: np.ndarray, moneyness: np.ndarray, otm: np.ndarray, error: np.ndarray
) -> Approximation:
    """Concrete results of `_central`, with those too small for its error priced again in place."""
    accuracy = max(_WING_ACCURACY, 1e3 * precision(otm.dtype))
    rounding = law.rounding  # The error is the quadrature's alone.
    doubt = np.where(error > 0, error + rounding, 0)
    far = (doubt > accuracy * otm) & (otm < 1e-3) & (moneyness != 1)
    if not far.any():
        return Approximation(otm, error)
    # An option that has expired or has no strike has no error, so it is not among these.
    k = np.log(np.broadcast_to(moneyness, far.shape)[far])
    terms = flat_terms(terms, far.shape)[far.ravel()]
    value, bound = _in_forwards(quick_wing(law, terms, k))
    old_value, old_bound = otm[far], error[far]
    better = (bound < doubt[far]) & (abs(value - old_value) < 100 * old_bound + 10 * rounding)
    otm[far], error[far] = np.where(better, value, old_value), np.where(better, bound, old_bound)
    return Approximation(otm, error)
