"""First moments of the process and of its time integral."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._numerics import checks
from .._numerics.exponential import gramians
from .._numerics.matrices import each, poison, product, size
from .._numerics.parameters import symmetrised
from .process import Wishart


def mean(process: Wishart, t: Any) -> Float[Array, "*batch d d"]:
    r"""The mean of the state, for any $M$.

    $$E[S_t] = e^{Mt}S_0e^{M^Tt} + \int_0^t e^{Ms}\,b\,e^{M^Ts}\,ds$$

    Args:
        process: The Wishart process.
        t: Non-negative times, of any shape.

    Returns:
        An array of shape `(*t.shape, d, d)`.
    """
    return _mean(*_checked(process, t))


def integrated_mean(process: Wishart, t: Any) -> Float[Array, "*batch d d"]:
    r"""The mean of the time integral, $E\int_0^t S_s\,ds$, for any $M$.

    Args:
        process: The Wishart process.
        t: Non-negative times, of any shape.

    Returns:
        An array of shape `(*t.shape, d, d)`.
    """
    return _integrated_mean(*_checked(process, t))


def stationary_mean(process: Wishart) -> Float[Array, "d d"]:
    r"""The limit of the mean, which solves $MS + SM^T + b = 0$.

    Args:
        process: A Wishart process whose $M$ has all its eigenvalues in the left half-plane.

    Raises:
        ValueError: If $M$ is not stable. Traced, the result is NaN.
    """
    checks.instance("process", process, Wishart)
    limit = _stationary_mean(symmetrised(process))
    if not checks.is_traced(limit) and not np.isfinite(limit).all():
        raise ValueError(
            "process.M must have eigenvalues with clearly negative real parts, got "
            f"{np.linalg.eigvals(process.M).tolist()}"
        )
    return limit


def _checked(process: Wishart, t: Any) -> tuple[Wishart, Any]:
    checks.instance("process", process, Wishart)
    return symmetrised(process), checks.non_negative("t", t, process.S0.dtype)


@jax.jit
def _mean(process: Wishart, t: Array) -> Array:
    E, inflow, _ = gramians(process.M, process.drift, t)
    return _symmetric(product(E, process.S0, E.mT) + inflow)


@jax.jit
def _integrated_mean(process: Wishart, t: Array) -> Array:
    _, first, second = gramians(process.M, jnp.stack([process.S0, process.drift]), t[..., None])
    return _symmetric(first[..., 0, :, :] + second[..., 1, :, :])


@jax.jit
def _stationary_mean(process: Wishart) -> Array:
    eps = float(jnp.finfo(process.M.dtype).eps)
    # Any stable mode has decayed by this horizon, but rounding has not yet damped a pure rotation.
    horizon = jax.lax.stop_gradient(eps**-0.8 / size(process.M))
    E, limit, _ = gramians(process.M, process.drift, horizon)
    return poison(_symmetric(limit), each(size(E) < eps))


def _symmetric(x: Array) -> Array:
    return (x + x.mT) / 2
