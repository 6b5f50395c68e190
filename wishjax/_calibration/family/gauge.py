"""One representative of the models that give the same prices."""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics import checks
from ..._numerics.parameters import Values, parameters
from ..._xla.platforms import full_precision
from ..coordinates import of_component, prefixes

_DEGENERATE = 1e-9  # A gap or a pivot below this share of the matrix's size counts as zero.


def free_rotations(model: Any, held: Iterable[str]) -> tuple[tuple[bool, bool], ...]:
    """For each component, whether its state may be rotated, and whether its Brownian motion may.

    `held` names the parameters that are frozen or bounded, which no rotation may change.
    """
    found = []
    for prefix, (part, _) in zip(prefixes(model), model.components(), strict=True):
        own = of_component(dict.fromkeys(held), prefix).keys()
        noise = "noise" in part.rotations and not own & {"Q", "R", "rho"}
        loadings = np.asarray(parameters(part).get("v", np.eye(1)))
        isotropic = np.array_equal(loadings, loadings[0, 0] * np.eye(len(loadings)))
        state = "state" in part.rotations and isotropic and not own & {"S0", "M", "Lambda"}
        found.append((noise and state, noise))
    return tuple(found)


def canonical(model: Any, values: Values, rotations: Iterable[tuple[bool, bool]]) -> Values:
    """Make S0 diagonal and falling, and Q upper triangular with its first row and diagonal ≥ 0.

    That is done as far as the `free_rotations` allow. Traced values have first derivatives.
    """
    for prefix, free in zip(prefixes(model), rotations, strict=True):
        own = _rotated(of_component(values, prefix), *free)
        values = values | {prefix + name: value for name, value in own.items()}
    return values


@full_precision
def _rotated(values: Values, state: bool, noise: bool) -> Values:
    xp = checks.namespace(values)
    if state:
        axes = _principal_axes(values["S0"])
        columns = values["Q"] @ axes
        axes = axes * xp.where(columns[:, 0] @ columns < 0, -1, 1)[None]
        turned = {k: axes.T @ values[k] @ axes for k in ("S0", "M", "Lambda") if k in values}
        values = values | turned | {"Q": values["Q"] @ axes}
        values["S0"] = xp.diag(xp.maximum(xp.diag(turned["S0"]), 0))
        values |= {"R": axes.T @ values["R"]} if "R" in values else {}
    if noise:
        turn = _orthogonal_factor(values["Q"])
        turn = turn * xp.where(xp.diag(turn.T @ values["Q"]) < 0, -1, 1)[None]
        values = values | {k: values[k] @ turn for k in ("R", "rho") if k in values}
        values["Q"] = xp.triu(turn.T @ values["Q"])
    return values


# JAX's own derivatives of eigh and qr are NaN for equal eigenvalues and for a singular matrix, both
# of which fits reach. There the rotation is arbitrary, so the two functions below hold it still.


def _principal_axes(S: Any) -> Any:
    """The eigenvectors of S, by falling eigenvalue."""
    if not checks.is_traced(S):
        return np.linalg.eigh(S)[1][:, ::-1]
    fixed = jax.lax.stop_gradient(S)
    variances, axes = (x[..., ::-1] for x in jnp.linalg.eigh(jnp.nan_to_num(fixed)))
    gaps = variances[None] - variances[:, None]
    gaps = jnp.where(abs(gaps) > _DEGENERATE * variances[0], gaps, jnp.inf)
    return axes + axes @ (axes.T @ (S - fixed) @ axes / gaps)


def _orthogonal_factor(Q: Any) -> Any:
    """The first factor of the QR decomposition."""
    if not checks.is_traced(Q):
        return np.linalg.qr(Q)[0]
    fixed = jax.lax.stop_gradient(Q)
    turn, upper = jnp.linalg.qr(jnp.nan_to_num(fixed))
    firm = abs(jnp.diag(upper)) > _DEGENERATE * abs(upper).max()
    inverse = jnp.linalg.inv(jnp.where(firm[None], upper, np.eye(len(Q), dtype=Q.dtype)))
    spin = jnp.tril(turn.T @ (Q - fixed) @ inverse, -1) * firm[None]
    return turn + turn @ (spin - spin.T)
