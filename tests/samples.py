"""Models shared by the tests. Few shapes, so that compiled code is shared too."""

import numpy as np

import wishjax as wj


def two_factor(**changes):
    """The model of christoff-el/WMSV_Simulation, whose one-year call is published."""
    values = {
        "S0": [[0.0298, 0.0119], [0.0119, 0.0108]],
        "M": [[-1.2479, -0.8985], [-0.082, -1.1433]],
        "Q": [[0.3417, 0.3493], [0.1848, 0.309]],
        "alpha": 3.2,
        "R": [[-0.2243, -0.1244], [-0.2545, -0.723]],
    }
    return volatility_model(values | changes)


def volatility_model(values):
    values = dict(values)
    R, jumps = values.pop("R"), values.pop("jumps", None)
    return wj.WishartSV(wj.Wishart(**values), R, jumps=jumps)


def random_semidefinite(rng, d, scale=1.0):
    root = rng.normal(size=(d, d))
    return scale * root @ root.T / d


def random_symmetric(rng, d):
    x = rng.normal(size=(d, d))
    return (x + x.T) / 2


def random_model(rng, d, general_b=False):
    """Any M, stable or not, and R up to norm one."""
    Q = rng.normal(size=(d, d)) * 0.3
    left, singular, right = np.linalg.svd(rng.normal(size=(d, d)))
    b = (d - 1) * Q.T @ Q + random_semidefinite(rng, d, 0.05)
    process = wj.Wishart(
        S0=random_semidefinite(rng, d, 0.04),
        M=-np.diag(np.exp(rng.uniform(-3, 2, d))) + 0.6 * rng.normal(size=(d, d)),
        Q=Q,
        **({"b": b} if general_b else {"alpha": d - 1 + rng.uniform(0.05, 2)}),
    )
    return wj.WishartSV(process, (left * np.minimum(singular, 1)) @ right)
