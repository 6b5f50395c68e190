"""One representative of the models that give the same prices."""

import numpy as np

from .coordinates import Parameters


def freedoms(values: Parameters, frozen: frozenset[str]) -> tuple[bool, bool]:
    """Whether the state may be rotated, and whether the Brownian motion may."""
    noise = not frozen & {"Q", "R", "rho"}
    loadings = values.get("v", np.eye(1))
    isotropic = np.array_equal(loadings, loadings[0, 0] * np.eye(len(loadings)))
    return noise and isotropic and "rho" not in values and not frozen & {"S0", "M", "Lambda"}, noise


def canonical(values: Parameters, frozen: frozenset[str]) -> Parameters:
    """Make S0 diagonal and falling, and Q upper triangular with its first row and diagonal ≥ 0."""
    state, noise = freedoms(values, frozen)
    if state:
        variances, axes = np.linalg.eigh(values["S0"])
        axes = axes[:, ::-1]
        columns = values["Q"] @ axes
        axes = axes * np.where(columns[:, 0] @ columns < 0, -1, 1)
        values = values | {k: axes.T @ values[k] @ axes for k in ("M", "Lambda") if k in values}
        values |= {"S0": np.diag(np.maximum(variances[::-1], 0)), "Q": values["Q"] @ axes}
        values |= {"R": axes.T @ values["R"]} if "R" in values else {}
    if noise:
        turn, upper = np.linalg.qr(values["Q"])
        signs = np.where(np.diag(upper) < 0, -1, 1)
        values = values | {k: values[k] @ (turn * signs) for k in ("R", "rho") if k in values}
        values["Q"] = np.triu(signs[:, None] * upper)
    return values
