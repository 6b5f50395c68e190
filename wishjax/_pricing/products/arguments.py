"""Checks of the arguments that several pricers share."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._models.base import AssetModel, check_assets
from ..._models.exponent import checked_method
from ..._numerics import checks
from ..._transform.method import Method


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


def checked_forwards(forward: Any, count: int, dtype: np.dtype) -> Any:
    """Positive forwards with a last axis of `count` assets. One number serves for all."""
    forward = checks.positive("forward", forward, dtype)
    if forward.shape[-1:] not in ((), (count,)):
        raise ValueError(f"forward must have shape (..., {count}), got shape {forward.shape}")
    return forward * np.ones(count, dtype)


def asset_direction(model: Any, asset: int | None) -> Float[np.ndarray, " assets"] | None:
    """The unit vector that picks a user's `asset` out of several. `None` if there is just one."""
    check_assets(model)
    shape = model.asset_shape
    count = shape[0] if shape else 1
    index = 0 if asset is None and count == 1 else asset
    if not isinstance(index, int | np.integer) or not 0 <= index < count:
        raise ValueError(f"asset must be an integer from 0 to {count - 1}, got {asset!r}")
    return np.eye(count, dtype=model.dtype)[index] if shape else None


def method_along(method: Any, model: AssetModel, directions: Any) -> Method | None:
    """A user's `method`, or `ValueError` if it cannot price the assets in `directions`."""

    def orders() -> Array:
        z = jnp.asarray([0.5 + 1j, 0.5 + 100j], np.result_type(model.dtype, np.complex64))
        return z if directions is None else z[:, None, None] * jnp.atleast_2d(directions)

    return None if method is None else checked_method(method, model, orders, directions)
