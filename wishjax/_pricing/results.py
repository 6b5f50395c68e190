"""Values with their errors, and how public functions hand them over."""

import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics import checks
from .._warnings import AccuracyWarning


class Approximation(NamedTuple):
    """A value and an estimate of its absolute error, as arrays of JAX's or NumPy's."""

    value: Any
    error: Any


def precision(dtype: np.dtype) -> float:
    """The error to aim for, as a fraction of the contract's natural size."""
    return 3e-11 if dtype == np.float64 else 1e-5


def option_size(forward: Any, strike: Any, discount: Any, call: Any) -> Any:
    """The natural size of a call or a put. A call's does not grow with its strike."""
    return discount * (forward + ~call * strike)


def relative_size(value: Any) -> Any:
    """The size at which `reported` allows an error of 1e-6 of `value`, or 0.3% in float32."""
    return value * (1000 if value.dtype == np.float64 else 10)


def reported(what: str, result: Approximation, size: Any, return_error: bool) -> Any:
    """What a public function returns for `result`.

    A value whose error is far above `precision` times `size` is never returned silently. It comes
    with its error if `return_error` is set. Otherwise it warns, or becomes NaN if it is traced.
    """
    value, error = result
    if return_error:
        return value, error
    allowed = 30 * precision(value.dtype) * size
    if checks.is_traced(value, error, size):
        return checks.require(what, value, ~(error > allowed), "")
    error = np.asarray(error)
    poor = ~(error <= np.asarray(allowed))
    if poor.any():
        warnings.warn(
            f"{poor.sum()} of {poor.size} {what} did not converge: the estimated error reaches "
            f"{error[poor].max():.2g}. return_error=True gives the estimate for each.",
            AccuracyWarning,
            stacklevel=3,
        )
    return value


def denoised(value: Any, error: Any) -> Any:
    """`value`, or zero where it is smaller than its error. The derivatives are kept."""
    if not checks.is_traced(value, error):
        return np.where(abs(value) <= error, 0, value)
    fixed, error = jax.lax.stop_gradient((value, error))
    return value - jnp.where(abs(fixed) <= error, fixed, 0)


def as_jax(tree: Any) -> Any:
    """`tree`, with its NumPy leaves turned into JAX arrays."""
    return jax.tree.map(lambda x: x if isinstance(x, jax.Array) else jax.device_put(x), tree)
