"""The joint Laplace transform of the process and its time integral."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact

from .._numerics import checks
from .._numerics.chunks import in_chunks
from . import engine
from .method import Method
from .problem import Problem
from .process import Wishart


def riccati(
    process: Wishart, t: Any, w: Any = None, v: Any = None, *, method: Method | None = None
) -> tuple[Inexact[Array, "*batch d d"], Inexact[Array, "*batch"]]:
    r"""Solve the Riccati equations of the process.

    $$\psi' = \psi M + M^T\psi - 2\psi Q^TQ\psi + v,\quad \psi(0) = w,\qquad
    \phi' = \mathrm{Tr}[b\psi],\quad \phi(0) = 0$$

    The arguments are those of `laplace`.

    Returns:
        $\psi(t)$ and $\phi(t)$. Past a moment explosion $\psi$ is NaN, and $\phi$ is −inf if real
        and NaN if complex.
    """
    return _call(_riccati, process, t, w, v, method)


def laplace(
    process: Wishart, t: Any, w: Any = None, v: Any = None, *, method: Method | None = None
) -> Inexact[Array, "*batch"]:
    r"""$E\exp(-\mathrm{Tr}[wS_t + \int_0^t vS_s\,ds])$.

    Args:
        process: The process.
        t: Horizons, of any shape.
        w: Symmetric matrices of shape `(..., d, d)`, real or complex. Zero by default.
        v: Likewise. The leading axes of `w` and `v` broadcast with each other and with `t`.
        method: How to solve the Riccati equations. By default, the fastest exact way.

    Returns:
        The transform, real if `w` and `v` are. Past a moment explosion it is +inf if real and NaN
        if complex.
    """
    return _call(_laplace, process, t, w, v, method)


def arguments(process: Wishart, w: Any, v: Any) -> Problem:
    """The problem that a user's `w` and `v` pose, checked."""
    checks.instance("process", process, Wishart)
    d, dtype = process.d, process.S0.dtype

    def matrices(name: str, value: Any) -> Any:
        x = checks.array(name, value, dtype, allow_complex=True)
        if x.shape[-2:] != (d, d):
            raise ValueError(f"{name} must have shape (..., {d}, {d}), got shape {x.shape}")
        return checks.symmetric(name, x)

    v = matrices("v", np.zeros((d, d)) if v is None else v)
    w = None if w is None else matrices("w", w)
    checks.broadcast_shape(w=() if w is None else w.shape[:-2], v=v.shape[:-2])
    return Problem(process, process.M, v, w)


def _call(core: Any, process: Wishart, t: Any, w: Any, v: Any, method: Any) -> Any:
    problem = arguments(process, w, v)
    t = checks.non_negative("t", t, process.S0.dtype)
    w_shape = () if problem.w is None else problem.w.shape[:-2]
    checks.broadcast_shape(t=t.shape, w=w_shape, v=problem.v.shape[:-2])
    method = engine.checked_method(method, lambda: jax.tree.map(jnp.asarray, problem), problem)
    inputs = engine.normalised(problem), t
    return engine.eagerly(lambda method: core(*inputs, method), method, inputs)


def _over_batch(operation: Any, problem: Problem, t: Array, method: Method | None) -> Any:
    def chunk(t: Array, v: Array, w: Array | None) -> Any:
        part = Problem(problem.process, problem.M, v, w)
        return operation(part, t, real=jax.tree.map(jnp.real, part), method=method)

    size = engine.chunk_size(problem.process)
    return in_chunks(chunk, (t, problem.v, problem.w), (0, 2, 2), size)


@jax.jit
def _riccati(problem: Problem, t: Array, method: Method | None) -> tuple[Array, Array]:
    return _over_batch(engine.solve, problem, t, method)


@jax.jit
def _laplace(problem: Problem, t: Array, method: Method | None) -> Array:
    return _over_batch(engine.transform, problem, t, method)
