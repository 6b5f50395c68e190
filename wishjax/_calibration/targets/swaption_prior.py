"""What a fit to swaptions prefers where the quotes are silent."""

from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._models.exponent import total
from ..._xla.platforms import full_precision

# One standard deviation of the prior, for:
_STEP, _BEND = 0.3, 0.1  # first and second differences of the loadings, over the usual vol
_LONG_RUN_VOL = 0.1  # the log of the rates' long-run variance, about that of the longest quotes
_GROWTH = 0.3  # the log of the covariance's trace in some years, about today's
_DYNAMICS = 1.0  # the entries of M and Q, and the log of alpha
_YEARS = 5.0


class RatePrior(eqx.Module):
    """Calling it with a model of forward rates gives the standard scores of its parameters."""

    vol: Float[Array, ""]  # The median quote
    latest_vol: Float[Array, ""]  # That of the swaps that end last
    alpha: Float[Array, ""]

    # That of `Penalty`'s clock. Here it spans years, and shapes the term structure of the smiles.
    clock_width: ClassVar = 3.3

    @full_precision
    def __call__(self, model: Any) -> Float[Array, " scores"]:
        scores, variances = [], []
        for part, _ in model.components():
            # Loadings count at the covariance's usual size, or a fit would shrink them and let
            # the covariance grow instead.
            process, root = part.process, _root_of_later_state(part.process)
            loadings = part.loadings @ root / self.vol
            limit = _long_run_state(process)
            variances.append(part.loadings[-1] @ limit @ part.loadings[-1])
            scores += [
                jnp.diff(loadings, axis=0) / _STEP,
                jnp.diff(loadings, 2, axis=0) / _BEND,
                _log((root**2).sum() / jnp.trace(process.S0)) / _GROWTH,
                process.M / _DYNAMICS,
                process.Q / _DYNAMICS,
                _log(process.alpha / self.alpha) / _DYNAMICS,
                part.rho,
            ]
        scores.append(_log(total(variances) / self.latest_vol**2) / _LONG_RUN_VOL)
        return jnp.concatenate([jnp.ravel(x) for x in scores])


def _log(ratio: Array) -> Array:
    """It stays finite for a frozen process that does not move, or does not revert."""
    return jnp.log(abs(ratio) + 1e-3)


def _root_of_later_state(process: Any) -> Float[Array, "d d"]:
    """Roughly a factor of the mean covariance in `_YEARS`, by one implicit step."""
    eye = jnp.eye(process.d, dtype=process.M.dtype)
    inflow = jnp.linalg.cholesky(process.S0 + _YEARS * process.drift + 1e-6 * eye)
    return jnp.linalg.solve(eye - _YEARS / 2 * process.M, inflow)


def _long_run_state(process: Any) -> Float[Array, "d d"]:
    eye = jnp.eye(process.d, dtype=process.M.dtype)
    M = process.M - 1e-6 * eye  # A frozen M may be singular.
    generator = jnp.kron(M, eye) + jnp.kron(eye, M)
    return jnp.linalg.solve(generator, -process.drift.ravel()).reshape(eye.shape)
