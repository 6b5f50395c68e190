"""Seeded starting points, scaled to the data."""

from typing import Any

import numpy as np
from numpy.random import Generator

from ..._models.correlation import WishartCorrelation
from ..._models.forward_rates import WishartHJM
from ..._models.short_rate import WishartShortRate
from ..._models.volatility import WishartSV
from ..._numerics.parameters import Values
from ..._transform.process import Wishart

_TENORS = np.array([0.0, 1, 2, 3, 5, 7, 10, 15, 20, 30, 50])  # Of fitted loadings on forward rates


def blank(kind: type, d: int) -> Any:
    """A model of this class and size, whose values a draw will replace."""
    eye = np.eye(d)
    if kind is WishartHJM:
        return kind(Wishart(eye, -eye, eye, d), np.zeros(d), _TENORS, np.zeros((len(_TENORS), d)))
    others = {WishartSV: 0 * eye, WishartCorrelation: np.zeros(d), WishartShortRate: eye}
    return kind(Wishart(eye, -eye, eye, d), others[kind])


def draw(rng: Generator, parts: list[Any], levels: np.ndarray, gindikin: bool) -> list[Values]:
    """Values for each component. One of a class that is not known here gets none."""
    jumps = any(getattr(part, "jumps", None) is not None for part in parts)
    shares = rng.dirichlet([3.0] * len(parts)) if len(parts) > 1 else np.ones(1)
    found = []
    for part, share in zip(parts, shares, strict=True):
        d = part.process.d
        bound, level = d - 1.0 if gindikin else 0.0, share * levels
        if isinstance(part, WishartSV):
            own = _volatility(rng, d, bound, level[0], tight=jumps)
            if len(parts) > 1 and d == 1 and found:
                own |= _spike(rng, level[0])
            elif len(parts) > 1 and d == 2 and gindikin:
                own |= _cascade(rng, level[0])
            found.append(own)
        elif isinstance(part, WishartCorrelation):
            own = _correlation(rng, bound, level)
            found.append(_retimed(rng, own) if len(parts) > 1 else own)
        elif isinstance(part, WishartShortRate):
            found.append(_short_rate(rng, d, bound, level))
        elif isinstance(part, WishartHJM):
            vol, excess = np.sqrt(share) * levels[0], levels[1]
            found.append(_forward_rates(rng, part.tenors, d, vol, bound, excess))
        else:
            found.append({})
    return found


def _spike(rng: Generator, variance: float) -> Values:
    """A further 1 × 1 part. Having no Gindikin bound, it can take a very large vol of variance."""
    kappa, alpha = _log_uniform(rng, 0.2, 15), _log_uniform(rng, 0.01, 0.5)
    Q = min(np.sqrt(kappa / alpha) * rng.uniform(0.4, 1), 20) * np.sqrt(variance)
    S0, R = variance * _log_uniform(rng, 0.1, 1), -rng.uniform(0.6, 0.95)
    matrices = {"S0": S0, "M": -kappa / 2, "Q": Q, "R": R}
    return {k: np.full((1, 1), x) for k, x in matrices.items()} | {"alpha": np.asarray(alpha)}


def _cascade(rng: Generator, variance: float) -> Values:
    """A 2 × 2 part like those that fits find: a slow factor feeds a fast one, with alpha near 1."""
    fast, slow = _log_uniform(rng, 0.8, 20), _log_uniform(rng, 0.15, 1.3)
    M = np.array([[-fast, fast * _log_uniform(rng, 0.2, 12)], [0, -slow]])
    Q = np.array(
        [[_log_uniform(rng, 0.1, 1.3), 0], [rng.normal(0, 0.7), _log_uniform(rng, 0.1, 1)]]
    )
    alpha, eye = 1 + rng.uniform(0.02, 0.2), np.eye(2)
    Q[:, 1] /= np.hypot(1, M[0, 1] / fast) ** 0.5
    limit = np.linalg.solve(np.kron(M, eye) + np.kron(eye, M), -alpha * (Q.T @ Q).ravel())
    limit = limit.reshape(2, 2)
    scale = 1.3 * variance / np.trace(limit)
    axis = np.linalg.cholesky(limit) @ rng.normal(size=2)
    S0 = 0.95 * np.outer(axis, axis) / (axis @ axis) + 0.05 * limit / np.trace(limit)
    # R's first singular direction gives the skew. Fits have either sign in the second, so draw it.
    left, _, right = np.linalg.svd(Q @ limit)
    R = -(right.T * [0.9, rng.choice([-0.8, 0.8])]) @ left.T
    return {
        "S0": variance * S0,
        "M": M,
        "Q": np.sqrt(scale) * Q,
        "alpha": np.asarray(alpha),
        "R": R,
    }


def _retimed(rng: Generator, values: Values) -> Values:
    """A draw at another speed and with another rho, so that the parts of a sum start apart."""
    pace, rho = _log_uniform(rng, 0.3, 10), rng.normal(size=len(values["rho"]))
    rho = (values["rho"] + rho / np.linalg.norm(rho)) * rng.uniform(0.1, 0.5)
    return values | {"M": pace * values["M"], "Q": np.sqrt(pace) * values["Q"], "rho": rho}


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _speeds(rng: Generator, d: int) -> np.ndarray:
    """From one fast factor down to one slow one."""
    fast, slow = _log_uniform(rng, 1.5, 15), _log_uniform(rng, 0.1, 1)
    return np.geomspace(fast, slow, d) if d > 1 else np.array([np.sqrt(fast * slow)])


def _volatility(rng: Generator, d: int, bound: float, variance: float, tight: bool) -> Values:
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


def _correlation(rng: Generator, bound: float, variances: np.ndarray) -> Values:
    d, alpha = len(variances), bound + rng.uniform(0.1, 1)
    speeds = _log_uniform(rng, 0.3, 3) * rng.uniform(0.7, 1.4, d)
    level = rng.uniform(0.2, 0.7)
    S0 = np.sqrt(np.outer(variances, variances)) * (level + (1 - level) * np.eye(d))
    Q = np.linalg.cholesky(S0).T * np.sqrt(2 * speeds / alpha)
    common = Q @ (1 / np.sqrt(variances))
    rho = -rng.uniform(0.4, 0.9) * common / np.linalg.norm(common)
    return {"S0": S0, "M": -np.diag(speeds), "Q": Q, "alpha": np.asarray(alpha), "rho": rho}


def _short_rate(rng: Generator, d: int, bound: float, rates: np.ndarray) -> Values:
    floor = min(rates.min() - 0.01, 0.0)
    values = _volatility(rng, d, bound, rates[0] - floor, tight=False)
    slower = rng.uniform(0.05, 0.3)
    scale = np.sqrt(slower * (rates[-1] - floor) / (rates[0] - floor))
    return values | {"M": slower * values["M"], "Q": scale * values["Q"], "a": np.asarray(floor)}


def _forward_rates(
    rng: Generator, tenors: Any, d: int, vol: float, bound: float, excess: float
) -> Values:
    """Loadings that turn from one factor to the next, and a covariance of about the size of S₀ = I.

    Fits have coupled factors and a large correlation, so the starts do too.
    """
    alpha = bound + excess * rng.uniform(0.6, 1.4)
    speeds = np.sort([_log_uniform(rng, 0.12, 1.5) for _ in range(d)])[::-1]
    angle = rng.uniform(0, 0.6) + rng.uniform(0.5, 1.3) * np.log1p(tenors) / np.log(51)
    loadings = np.maximum(np.cos(angle[:, None] - np.linspace(0, np.pi / 2, d)), 0.05)
    if d > 1:
        loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    elif rng.random() < 0.5:
        loadings = loadings[::-1]
    M = np.triu(rng.normal(0, 0.4, (d, d)), 1) - np.diag(speeds) / 2
    Q, rho = 1.5 * np.diag(np.sqrt(speeds)) + rng.normal(0, 0.4, (d, d)), rng.normal(size=d)
    return {
        "M": M,
        "Q": Q / np.sqrt(alpha),
        "alpha": np.asarray(alpha),
        "rho": 0.7 * rho / np.linalg.norm(rho),
        "loadings": 0.8 * vol * loadings,
    }


def _contracted(R: np.ndarray) -> np.ndarray:
    left, singular, right = np.linalg.svd(R)
    return (left * np.minimum(singular, 0.95)) @ right
