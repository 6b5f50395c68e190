"""The Riccati problem that every model poses and every method solves."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Inexact

from .._numerics.matrices import norm
from .process import Wishart


class Problem(eqx.Module):
    """ψ' = ψM + Mᵀψ − 2ψAψ + v with ψ(0) = w, and φ' = Tr[bψ] with φ(0) = 0.

    `process` supplies A, b and S0. `M` replaces the process's own, since a model tilts it. The
    batch axes of `M`, `v` and `w` broadcast against each other and against the times, so work that
    does not depend on time is done once. `w=None` is zero. ᵀ never conjugates.
    """

    process: Wishart
    M: Inexact[Array, "*#batch d d"]
    v: Inexact[Array, "*#batch d d"]
    w: Inexact[Array, "*#batch d d"] | None = None

    @property
    def dtype(self) -> jnp.dtype:
        return jnp.result_type(self.M, self.v, self.start)

    @property
    def start(self) -> Inexact[Array, "*#batch d d"]:
        """ψ(0) as a matrix."""
        return jnp.zeros_like(self.process.S0) if self.w is None else self.w

    def shape(self, t: Float[Array, "..."]) -> tuple[int, ...]:
        """The batch shape of the solution at times `t`."""
        batches = (x.shape[:-2] for x in (self.M, self.v, self.start))
        return jnp.broadcast_shapes(t.shape, *batches)

    def is_valid(self) -> Bool[Array, "*#batch"]:
        """False for traced bad input, which is all NaN and must not trigger the slow fallback."""
        matrices = self.M, self.v, self.start, self.process.Q
        return jnp.isfinite(sum(x[..., 0, 0].real for x in matrices))

    def rate(self) -> Float[Array, "*#batch"]:
        """‖M‖₁ + √(2‖A‖₁‖v‖₁), which bounds the eigenvalues of the linearised flow."""
        return norm(self.M) + jnp.sqrt(2 * norm(self.process.A) * norm(self.v))
