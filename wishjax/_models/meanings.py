"""Figures that concrete parameters imply, such as long-run vols, for summaries and reports."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._transform.process import Wishart
from .clock import Clock, reading
from .jumps import Jumps

VIX_WINDOW = 30 / 365
STILL = 1e-9  # A speed up to this is no mean reversion.
NO_LIMIT = "none: a factor does not revert"


def speeds(process: Wishart) -> np.ndarray:
    """The speeds of mean reversion, fastest first. For d = 1 this is Heston's kappa."""
    return np.sort(-2 * np.linalg.eigvals(np.asarray(process.M, float)).real)[::-1]


def is_idle(process: Wishart) -> bool:
    """Whether the state starts at zero and stays there, as in a part that has only jumps."""
    return not (np.any(np.asarray(process.S0)) or _mean_equation(process)[1].any())


def long_run_state(process: Wishart) -> np.ndarray | None:
    """The long-run mean of the state, or `None` if it does not revert."""
    if speeds(process)[-1] <= STILL:
        return None
    generator, b = _mean_equation(process)
    return np.linalg.solve(generator, -b).reshape(process.d, process.d)


def _mean_equation(process: Wishart) -> tuple[np.ndarray, np.ndarray]:
    """L and b in m' = Lm + b, which the flattened mean m of the state solves."""
    M, Q, eye = np.asarray(process.M, float), np.asarray(process.Q, float), np.eye(process.d)
    b = np.asarray(process.b, float) if process.alpha is None else float(process.alpha) * Q.T @ Q
    return np.kron(M, eye) + np.kron(eye, M), b.ravel()


def _average_state(process: Wishart, t: float) -> np.ndarray:
    """The mean of the state, averaged up to t."""
    (generator, b), n = _mean_equation(process), process.d**2
    system = np.zeros((n + 2, n + 2))
    system[:n, :n], system[:n, n], system[n, n + 1] = t * generator, t * b, 1
    system[:n, n + 1] = np.ravel(process.S0)
    return _exponential(system)[:n, -1].reshape(process.d, process.d)


def calendar_average(process: Wishart, clock: Clock, term: float) -> np.ndarray:
    """The mean of ∫S up to the calendar time `term`, over `term`."""
    own = float(reading(clock, np.asarray(term, float)))
    return own / term * _average_state(process, own)


def _exponential(x: np.ndarray) -> np.ndarray:
    """The matrix exponential, by scaling and squaring. Importing SciPy would outlast a fit."""
    halvings, eye = max(int(np.frexp(np.abs(x).sum(1).max())[1]) + 1, 0), np.eye(len(x))
    series = eye
    for order in range(14, 0, -1):
        series = eye + np.ldexp(x, -halvings) @ series / order
    return np.linalg.matrix_power(series, 2**halvings)


def _covariance(model: Any, S: np.ndarray, per_jump: Callable[[Jumps], Any]) -> np.ndarray:
    covariance, _, jumps = model.loadings()
    found = np.tensordot(np.asarray(covariance, float), S)
    if jumps is None:
        return found
    return found + _intensity(jumps, S) * float(per_jump(jumps))


def term_covariance(
    components: Sequence[Any], term: float, per_jump: Callable[[Jumps], Any] = Jumps.mean_square
) -> np.ndarray:
    """The strikes of the covariance swaps that end at `term`, in NumPy so that nothing compiles."""
    term, found = max(term, 1e-9), []
    for model, clock in components:
        own = float(reading(clock, np.asarray(term, float)))
        found.append(own / term * _covariance(model, _average_state(model.process, own), per_jump))
    return np.sum(found, 0)


def vix(components: Sequence[Any]) -> float:
    """Today's 30-day volatility index of one asset, as a decimal."""
    return float(root(term_covariance(components, VIX_WINDOW, Jumps.log_contract)[0, 0]))


def reversion(processes: Sequence[Wishart]) -> dict[str, str]:
    every = np.sort(np.concatenate([speeds(process) for process in processes]))[::-1]
    return {"Mean-reversion speeds": ", ".join(f"{x:.3g}" for x in every) + " a year"}


def root(x: Any) -> Any:
    return np.sqrt(np.maximum(x, 0))


def long_run_covariance(components: Sequence[Any]) -> np.ndarray | None:
    """The covariance swaps' limit, with jumps. Clocks drop out, since they end at the rate one."""
    found = []
    for model, _ in components:
        if (S := long_run_state(model.process)) is None:
            return None
        found.append(_covariance(model, S, Jumps.mean_square))
    return np.sum(found, 0)


class _Today(NamedTuple):
    """Instantaneous covariances today, per unit of the model's own time and without jumps."""

    covariance: np.ndarray  # Of the assets
    shock: float  # A quarter of the variance of the first asset's variance
    skew: float  # Half the covariance of the first asset with its variance


def _today(model: Any) -> _Today:
    S0, Q = (np.asarray(x, float) for x in (model.process.S0, model.process.Q))
    covariance, shared_noise = (np.asarray(x, float) for x in model.loadings()[:2])
    exposure = Q @ covariance[0, 0]
    return _Today(
        np.tensordot(covariance, S0),
        np.trace(exposure @ S0 @ exposure.T),
        np.trace(shared_noise[0] @ exposure @ S0),
    )


def _intensity(jumps: Any, S: Any) -> float:
    moving = 0 if jumps.Lambda is None else np.vdot(np.asarray(jumps.Lambda), np.asarray(S))
    return float(jumps.intensity) + float(moving)


def of_assets(components: Sequence[Any], several: bool) -> dict[str, str]:
    models = [model for model, _ in components]
    covariance, shock, skew = map(np.asarray, map(sum, zip(*map(_today, models), strict=True)))
    later = long_run_covariance(components)

    def today_and_later(label: str, describe: Any) -> dict[str, str]:
        return {
            f"Spot {label}": describe(term_covariance(components, 0)),
            f"Long-run {label}": NO_LIMIT if later is None else describe(later),
        }

    found = today_and_later("vols" if several else "vol", _vols)
    if several:
        found |= today_and_later("correlations", _correlations_text)
    else:
        variance, shock = max(covariance[0, 0], 1e-300), max(float(shock), 1e-300)
        found["Vol of variance"] = f"{2 * root(shock / variance):.3g}"
        found["Spot-vol correlation"] = f"{skew / root(variance) / root(shock):.2f}"
    if moving := [model.process for model in models if not is_idle(model.process)]:
        found |= reversion(moving)
    else:
        found = {}
    jumps = [
        f"{_intensity(jumps, model.process.S0):.3g} a year, of "
        f"{np.expm1(float(jumps.mean) + float(jumps.std) ** 2 / 2):+.1%} on average"
        for model in models
        if (jumps := model.loadings().jumps) is not None
    ]
    return found | ({"Jumps": "; ".join(jumps)} if jumps else {})


def _vols(covariance: np.ndarray) -> str:
    return ", ".join(f"{x:.1%}" for x in root(np.diag(covariance)))


def correlations(covariance: np.ndarray) -> np.ndarray:
    """The correlations above the diagonal, row by row."""
    scale = root(np.diag(covariance)) + 1e-150
    return (covariance / np.outer(scale, scale))[np.triu_indices(len(covariance), 1)]


def _correlations_text(covariance: np.ndarray) -> str:
    return ", ".join(f"{x:.2f}" for x in correlations(covariance))
