"""Timing and the inputs that the benchmarks share."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

import wishjax as wj

Row = dict[str, Any]
MARKET = Path(__file__).resolve().parents[2] / "shared" / "market"


def seconds(f: Callable[[], Any]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(f())
    return time.perf_counter() - start


def race(*contestants: Callable[[], Any], budget: float = 2.0) -> list[float]:
    """Median seconds a call. The contestants take turns, so a busy spell slows them all."""
    times: list[list[float]] = [[] for _ in contestants]
    for _ in range(3):
        for f, own in zip(contestants, times, strict=True):
            stop = time.perf_counter() + budget / 3 / len(contestants)
            own.append(seconds(f))
            while time.perf_counter() < stop:
                own.append(seconds(f))
    return [float(np.median(own)) for own in times]


def compiled(f: Callable[..., Any], *arguments: Any) -> tuple[Callable[[], Any], float]:
    """`f` compiled for these arguments, and the seconds that tracing and compiling took."""
    arguments = jax.device_put(arguments)
    start = time.perf_counter()
    executable = jax.jit(f).lower(*arguments).compile()
    return lambda: executable(*arguments), time.perf_counter() - start


def row(work: str, ours: float, peer: str = "", theirs: float | None = None, **more: Any) -> Row:
    ratio = None if theirs is None else theirs / ours
    return {
        "work": work,
        "seconds": ours,
        "peer": peer,
        "peer_seconds": theirs,
        "ratio": ratio,
    } | more


def example(d: int = 2) -> wj.WishartSV:
    """A model with full matrices and speeds from 0.5 to 4."""
    rng = np.random.default_rng(d)
    root, R = rng.normal(size=(d, d)), -0.6 * np.eye(d) + 0.2 * rng.normal(size=(d, d)) / d**0.5
    process = wj.Wishart(
        S0=0.04 * root @ root.T / np.sum(root**2),
        M=-np.diag(np.geomspace(2, 0.25, d)) + 0.2 * rng.normal(size=(d, d)) / d,
        Q=(0.3 * np.eye(d) + 0.05 * rng.normal(size=(d, d))) / d,
        alpha=d - 0.5,
    )
    return wj.WishartSV(process, R / max(1, np.linalg.norm(R, 2) / 0.95))
