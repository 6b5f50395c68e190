"""Seeded starting points, scaled to the data."""

import numpy as np
from numpy.random import Generator

from .coordinates import Parameters


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _speeds(rng: Generator, d: int) -> np.ndarray:
    """From one fast factor down to one slow one."""
    fast, slow = _log_uniform(rng, 1.5, 15), _log_uniform(rng, 0.1, 1)
    return np.geomspace(fast, slow, d) if d > 1 else np.array([np.sqrt(fast * slow)])


def volatility(rng: Generator, d: int, bound: float, variance: float, tight: bool) -> Parameters:
    """Fitted models have S0 near rank one and strongly coupled factors, so the starts do too."""
    speeds, alpha = _speeds(rng, d), bound + rng.uniform(0.1, 1)
    axis = rng.normal(size=d)
    spread = np.sqrt(speeds * variance / alpha) * rng.uniform(0.5, 1.2, d) * (0.5 if tight else 1)
    coupling = np.triu(rng.normal(size=(d, d)), 1) * speeds[:, None] / np.sqrt(d / 2)
    return {
        "S0": variance * (0.95 * np.outer(axis, axis) / (axis @ axis) + 0.05 * np.eye(d) / d),
        "M": coupling - np.diag(speeds),
        "Q": np.diag(spread) + rng.normal(size=(d, d)) * spread[-1] * (1 - np.eye(d)),
        "alpha": np.asarray(alpha),
        "R": _contracted(-0.6 * np.eye(d) + 0.35 * rng.normal(size=(d, d)) / np.sqrt(d / 2)),
        "intensity": np.asarray(_log_uniform(rng, 0.05, 1)),
        "mean": -rng.uniform(0.3, 1.2) * np.sqrt(variance),
        "std": rng.uniform(0.2, 0.8) * np.sqrt(variance),
        "Lambda": np.eye(d) * 0.1 / variance,
    }


def correlation(rng: Generator, bound: float, variances: np.ndarray) -> Parameters:
    d, alpha = len(variances), bound + rng.uniform(0.1, 1)
    speeds = _log_uniform(rng, 0.3, 3) * rng.uniform(0.7, 1.4, d)
    level = rng.uniform(0.2, 0.7)
    S0 = np.sqrt(np.outer(variances, variances)) * (level + (1 - level) * np.eye(d))
    Q = np.linalg.cholesky(S0).T * np.sqrt(2 * speeds / alpha)
    common = Q @ (1 / np.sqrt(variances))
    rho = -rng.uniform(0.4, 0.9) * common / np.linalg.norm(common)
    return {"S0": S0, "M": -np.diag(speeds), "Q": Q, "alpha": np.asarray(alpha), "rho": rho}


def short_rate(rng: Generator, d: int, bound: float, rates: np.ndarray) -> Parameters:
    floor = min(rates.min() - 0.01, 0.0)
    values = volatility(rng, d, bound, rates[0] - floor, tight=False)
    slower = rng.uniform(0.05, 0.3)
    scale = np.sqrt(slower * (rates[-1] - floor) / (rates[0] - floor))
    return values | {"M": slower * values["M"], "Q": scale * values["Q"], "a": np.asarray(floor)}


def _contracted(R: np.ndarray) -> np.ndarray:
    left, singular, right = np.linalg.svd(R)
    return (left * np.minimum(singular, 0.95)) @ right
