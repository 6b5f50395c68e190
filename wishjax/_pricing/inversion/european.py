"""Calls and puts on any `Law`: the choice of contour, and put–call parity."""

from typing import Any

import numpy as np

from ..._numerics import checks
from ..laws.base import Law
from ..results import Approximation, as_jax, precision
from . import central
from .tiling import flat_terms
from .wings import in_forwards, on_saddles, quick_wing

_WING_ACCURACY = 1e-6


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
        otm, error = on_saddles(law, terms, moneyness)
    else:
        otm, error = central.out_of_the_money(law, terms, moneyness)
        if wings is None and not checks.is_traced(otm):
            otm, error = _with_wings(law, terms, moneyness, otm, error)
    xp = checks.namespace(otm, discount, call)
    # Put–call parity. `where`, unlike `maximum`, keeps the derivatives exact at the money.
    gap = xp.where(call, forward - strike, strike - forward)
    value = discount * (forward * otm + xp.where(call == (moneyness < 1), gap, 0))
    return Approximation(as_jax(value), xp.broadcast_to(discount * forward * error, value.shape))


def _with_wings(
    law: Law, terms: np.ndarray, moneyness: np.ndarray, otm: np.ndarray, error: np.ndarray
) -> Approximation:
    """Concrete results of `central`, with those too small for its error priced again in place."""
    accuracy = max(_WING_ACCURACY, 1e3 * precision(otm.dtype))
    rounding = law.rounding  # `error` covers the quadrature, but not the transform's rounding.
    doubt = np.where(error > 0, error + rounding, 0)
    again = (doubt > accuracy * otm) & (otm < 1e-3) & (moneyness != 1)
    if not again.any():
        return Approximation(otm, error)
    # An option that has expired or has strike 0 has no error, so it is never priced again.
    k = np.log(np.broadcast_to(moneyness, again.shape)[again])
    terms = flat_terms(terms, again.shape)[again.ravel()]
    value, bound = in_forwards(quick_wing(law, terms, k))
    old_value, old_bound = otm[again], error[again]
    better = (bound < doubt[again]) & (abs(value - old_value) < 100 * old_bound + 10 * rounding)
    otm[again], error[again] = (
        np.where(better, value, old_value),
        np.where(better, bound, old_bound),
    )
    return Approximation(otm, error)
