"""The constants of each time step, which all paths share.

Over a step h the process is the map S → e^{Mh} S e^{Mᵀh} followed by a process with M = 0 whose
A and b are the integrals ∫₀ʰ e^{Ms}(·)e^{Mᵀs} ds. That one is split into d rank-one processes. For
b = αA they commute, so the step is exact.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from .._models.base import OneProcess
from .._numerics.matrices import identity, size

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class Step(NamedTuple):
    """The constants of one step. Axis k runs over the rank-one processes.

    Attributes:
        h: The length of the step, in the component's own time.
        decay: e^{Mh}.
        direction: The unit vector along which each process acts.
        sigma: The size of its noise.
        shape: Half the dimension of its squared Bessel process.
        loading: The matrix that maps its martingale to the log prices, if the model has any.
        nominal: If given, the length that decides the order of the directions in place of `h`.
    """

    h: Float[Array, ""]
    decay: Float[Array, "d d"]
    direction: Float[Array, "k d"]
    sigma: Float[Array, " k"]
    shape: Float[Array, " k"]
    loading: Float[Array, "k assets d"] | None
    nominal: Float[Array, ""] | None = None


class Plan(NamedTuple):
    """One component's simulation. `steps` and `counts` have an entry for each time asked for.

    Attributes:
        model: The component's model.
        L0: A factor of the state today: S₀ = L₀L₀ᵀ.
        steps: The step of the interval that ends at each time.
        counts: How often that step is taken. An interval of no length has none.
    """

    model: OneProcess
    L0: Float[Array, "d d"]
    steps: Step
    counts: Int[Array, " times"]


@jax.jit
def plan(model: OneProcess, times: Float[Array, " times"], counts: Array) -> Plan:
    """Plan `counts` equal steps in each interval. The times are the component's own."""
    with jax.default_matmul_precision("highest"):
        steps = jax.vmap(plan_step, (None, 0))(model, step_lengths(times, counts))
        return Plan(model, root(model.process.S0), steps, counts)


def step_lengths(times: Float[Array, " times"], counts: Array) -> Float[Array, " times"]:
    return jnp.where(counts > 0, jnp.diff(times, prepend=0) / jnp.maximum(counts, 1), 0)


def root(X: Float[Array, "d d"]) -> Float[Array, "d d"]:
    """The symmetric square root of a positive semidefinite matrix."""
    values, vectors = jnp.linalg.eigh(X)
    return (vectors * jnp.sqrt(jnp.maximum(values, 0))) @ vectors.T


def plan_step(model: OneProcess, h: Float[Array, ""]) -> Step:
    process = model.process
    d, limits = process.d, jnp.finfo(h.dtype)
    if process.alpha is not None:
        half, rows, mixing = _integrate(process.M, process.Q, h)
        noise_share, drift_share = 1.0, jnp.maximum(process.alpha - (d - 1), 0)
    else:
        factors = jnp.stack([process.Q, root(process.drift - (d - 1) * process.A)])
        half, both, mixing = jax.vmap(_integrate, (None, 0, None))(process.M, factors, h)
        rows, noise_share, drift_share, turn = _diagonalise(both)
        half, mixing = half[0], turn.T @ mixing[0]
    length = jnp.linalg.norm(rows, axis=1)
    present = length > limits.tiny**0.5
    direction = jnp.where(present[:, None], rows / length[:, None], identity(rows))
    drift = drift_share * length**2
    # A singular Q makes the gamma variate's shape infinite. This floor, too small to show in a
    # result, keeps it within float32.
    sigma = jnp.maximum(noise_share * length, 1e-15 * jnp.sqrt(drift) + 10 * limits.tiny**0.5)
    shape = drift / (2 * sigma**2)
    return Step(h, half @ half, direction, sigma, shape, price_loading(model, half, mixing))


def price_loading(model: OneProcess, half: Array, mixing: Array) -> Array | None:
    """`Step.loading`, from e^{Mh/2} and the matrix J of `_integrate`."""
    loadings = model.loadings()
    if loadings is None:
        return None
    # e^{−Mh/2} takes the martingale back to the middle of the step. The factor 1/cosh²(Mh/2) keeps
    # its variance below the whole of the price's, even at perfect correlation.
    mean = (identity(half) + half @ half) / 2
    back = jnp.linalg.solve(mean @ mean, half)
    return jnp.einsum("kj,iaj,ab->kib", mixing, loadings.shared_noise, back)


def _integrate(M: Array, Q: Array, h: Array) -> tuple[Array, Array, Array]:
    """e^{Mh/2}, T and J, where ∫₀ʰ e^{Ms}Qᵀdw = Tᵀg for a standard normal g, and E[w_h | g] = Jᵀg.

    Quadrature over a short time is doubled up to h. Working on factors, not covariances, needs no
    inverse of T and keeps the digits of its small directions.
    """
    d, eye = len(M), identity(M)
    doublings = jnp.ceil(jnp.log2(jnp.maximum(8 * size(M) * h, 2)))
    doublings = jnp.where(jnp.isfinite(doublings), doublings, 1).astype(jnp.int32)
    short = jnp.ldexp(h, -doublings)
    X = M * short * jnp.asarray(np.append((_NODES + 1) / 2, 1), h.dtype)[:, None, None]
    # F is exp(X) − I, so that slow modes keep their digits when other modes are fast.
    F = lax.fori_loop(0, 10, lambda k, F: X @ (eye + F) / (10 - k).astype(h.dtype), 0 * X)
    weights = jnp.sqrt(short * jnp.asarray(_WEIGHTS / 2, h.dtype))[:, None, None]
    nodes = weights * jnp.concatenate(jnp.broadcast_arrays(Q + Q @ F[:-1].mT, eye), axis=-1)

    def compress(rows: Array) -> Array:
        top = jnp.linalg.qr(rows, mode="r")[:d]
        return top * jnp.copysign(1, jnp.diagonal(top))[:, None]

    def double(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        _, F, rows = state
        earlier = rows.at[:, :d].add(rows[:, :d] @ F.T)
        return F, 2 * F + F @ F, compress(jnp.concatenate([rows, earlier]))

    state = (F[-1], F[-1], compress(nodes.reshape(-1, 2 * d)))
    F, _, rows = lax.fori_loop(0, doublings, double, state)
    return eye + F, rows[:, :d], rows[:, d:]


def _diagonalise(factors: Float[Array, "2 d d"]) -> tuple[Array, Array, Array, Array]:
    """The generalised SVD: factors[0] = W diag(c) X and factors[1]ᵀfactors[1] = Xᵀdiag(s²)X.

    Returns:
        X, c, s² and W.
    """
    d = factors.shape[-1]
    U, T = jnp.linalg.qr(factors.reshape(2 * d, d))
    # Singular values tie when b is a multiple of A, and rounding would then pick other singular
    # vectors in each interval. A tiny fixed tilt breaks the tie the same way each time.
    tilt = 1 + jnp.finfo(U.dtype).eps ** 0.75 * jnp.arange(d, dtype=U.dtype)
    W, c, V = jnp.linalg.svd(U[:d] * tilt)
    return V @ T, c, ((U[d:] @ V.T) ** 2).sum(0), W
