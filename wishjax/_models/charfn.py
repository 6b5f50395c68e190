"""The characteristic function of log returns."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex

from .._numerics import checks, elementary
from .._numerics.chunks import in_chunks
from .._transform import engine
from .._transform.method import Method
from . import exponent
from .base import AssetModel, check_assets


def charfn(
    model: AssetModel, u: Any, t: Any, *, method: Method | None = None
) -> Complex[Array, "*batch"]:
    r"""$E\exp(iu\cdot\log(X_t/F_t))$, where $F_t$ is the forward price.

    Args:
        model: The model.
        u: Real or complex frequencies. For a model of several assets the last axis runs over them.
        t: Horizons, which broadcast with `u`. A grid such as `u[None, :]` by `t[:, None]` is the
            fastest layout, since the work that depends on `u` alone is done once.
        method: How to solve the Riccati equations. By default, the fastest exact way.

    Returns:
        The characteristic function. NaN where the moment of order $-\mathrm{Im}\,u$ is infinite.
    """
    check_assets(model)
    u = checks.array("u", u, model.dtype, allow_complex=True)
    t = checks.non_negative("t", t, model.dtype)
    assets = model.asset_shape
    if assets and u.shape[-1:] != assets:
        raise ValueError(f"u must have shape (..., {assets[0]}), got shape {u.shape}")
    checks.broadcast_shape(u=u.shape[:-1] if assets else u.shape, t=t.shape)
    method = exponent.checked_method(method, model, lambda: 1j * jnp.asarray(u), u)
    inputs = engine.normalised(model), u, t
    return engine.eagerly(lambda method: _charfn(*inputs, method), method, inputs)


@jax.jit
def _charfn(
    model: AssetModel, u: Array, t: Array, method: Method | None
) -> Complex[Array, "*batch"]:
    def chunk(u: Array, t: Array) -> Array:
        real = -u.imag if jnp.iscomplexobj(u) else None
        components = model.components()
        parts, times = [x.model for x in components], [x.clock(t) for x in components]
        if len(parts) > 1:
            return elementary.exp(exponent.exponent(parts, 1j * u, times, real=real, method=method))
        # A single component is quicker with the exponential fused into its kernel.
        problem, rate = parts[0].tilt(1j * u)
        risky = None if real is None else parts[0].tilt(real)[0]
        return engine.transform(problem, times[0], rate, real=risky, method=method)

    core = len(model.asset_shape)
    batch = u.shape[: u.ndim - core]
    times = math.prod(jnp.broadcast_shapes(batch, t.shape)) // max(math.prod(batch), 1)
    size = engine.chunk_size(*(part.process for part, _ in model.components()), times=times)
    return in_chunks(chunk, (u, t), (core, 0), size)
