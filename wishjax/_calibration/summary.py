"""A fit in words and tables, for the terminal and for the report."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.linalg

from .._market.curves import YieldCurve
from .._models.correlation import WishartCorrelation
from .._models.short_rate import WishartShortRate
from .coordinates import parameters

if TYPE_CHECKING:
    from .fit import Fit


class MaturityError(NamedTuple):
    asset: int
    maturity: float
    quotes: int
    rmse: float
    worst: float  # Model less market, with its sign


def units(fit: "Fit") -> tuple[float, str]:
    """The factor that turns a decimal error into the usual unit, and that unit's name."""
    return (1e4, "bp") if isinstance(fit.quotes, YieldCurve) else (100, "vol points")


def by_maturity(fit: "Fit") -> list[MaturityError]:
    parts = fit.quotes if isinstance(fit.quotes, tuple) else (fit.quotes,)
    split = np.split(fit.errors, np.cumsum([len(part) for part in parts])[:-1])
    rows = []
    for asset, (part, errors) in enumerate(zip(parts, split, strict=True)):
        for maturity in np.unique(part.maturity):
            own = errors[part.maturity == maturity]
            rmse, worst = np.sqrt(np.mean(own**2)), own[np.argmax(np.abs(own))]
            rows.append(MaturityError(asset, float(maturity), len(own), float(rmse), float(worst)))
    return rows


def meanings(model: Any) -> dict[str, str]:
    """What the parameters imply, by label."""
    p = {name: np.asarray(value, float) for name, value in parameters(model).items()}
    S0, M, Q = p["S0"], p["M"], p["Q"]
    # Variance moves at the sums of pairs of M's eigenvalues. For d = 1 this is Heston's kappa.
    speeds = np.sort(-2 * np.linalg.eigvals(M).real)[::-1]
    drift = p["alpha"] * Q.T @ Q if "alpha" in p else p["b"]
    limit = scipy.linalg.solve_continuous_lyapunov(M, -drift) if speeds[-1] > 1e-9 else None

    def today_and_later(label: str, describe: Any) -> dict[str, str]:
        later = "none: a factor does not revert" if limit is None else describe(limit)
        return {f"Spot {label}": describe(S0), f"Long-run {label}": later}

    if isinstance(model, WishartShortRate):
        found = today_and_later("rate", lambda S: f"{p['a'] + np.vdot(p['v'], S):.2%}")
        found["Rate vol"] = f"{2e4 * _root(np.trace(Q @ p['v'] @ S0 @ p['v'] @ Q.T)):.0f} bp a year"
    elif isinstance(model, WishartCorrelation):
        found = today_and_later("vols", lambda S: ", ".join(f"{x:.1%}" for x in _root(np.diag(S))))
        found |= today_and_later("correlations", _correlations)
    else:
        found = today_and_later("vol", lambda S: f"{_root(np.trace(S)):.1%}")
        variance, shock = max(np.trace(S0), 1e-300), max(np.trace(Q @ S0 @ Q.T), 1e-300)
        found["Vol of variance"] = f"{2 * _root(shock / variance):.3g}"
        found["Spot-vol correlation"] = (
            f"{np.trace(p['R'] @ Q @ S0) / _root(variance) / _root(shock):.2f}"
        )
    found["Mean-reversion speeds"] = ", ".join(f"{x:.3g}" for x in speeds) + " a year"
    if "intensity" in p:
        rate = p["intensity"] + (np.vdot(p["Lambda"], S0) if "Lambda" in p else 0)
        found["Jumps"] = (
            f"{rate:.3g} a year, of {np.expm1(p['mean'] + p['std'] ** 2 / 2):+.1%} on average"
        )
    return found


def _root(x: Any) -> Any:
    return np.sqrt(np.maximum(x, 0))


def _correlations(S: np.ndarray) -> str:
    scale = _root(np.diag(S)) + 1e-150
    return ", ".join(f"{x:.2f}" for x in (S / np.outer(scale, scale))[np.triu_indices(len(S), 1)])


def status(fit: "Fit") -> dict[str, str]:
    """How good the fit is, and what stands behind it, by label."""
    factor, unit = units(fit)
    errors, process = factor * fit.errors, fit.model.process
    found = {
        "RMSE": f"{factor * fit.rmse:.4g} {unit} (sum of squares {errors @ errors:.4g})",
        "Worst error": f"{np.abs(errors).max():.3g} {unit}",
        "Convergence": f"{'' if fit.converged else 'NOT '}converged, {fit.steps} steps in all",
    }
    bound = f"alpha >= {process.d - 1}"
    if fit.gindikin_binds:
        lift = "gindikin=False (--no-gindikin) lifts it"
        jumps = hasattr(fit.model, "jumps") and fit.model.jumps is None
        found["Gindikin bound"] = f"{bound} binds. {lift}" + (
            "; jumps=True (--jumps) fits closely within it" if jumps else ""
        )
    elif float(process.alpha) < process.d - 1:
        found["Gindikin bound"] = f"{bound} is lifted: no process stands behind these prices"
    elif process.d > 1:
        found["Gindikin bound"] = f"{bound} holds and does not bind"
    if isinstance(fit.quotes, YieldCurve):
        found["Volatility"] = "not determined by one curve: freeze Q before pricing rate options"
    if fit.arbitrage is not None:
        found["Arbitrage check"] = str(fit.arbitrage)
    return found


def text(fit: "Fit") -> str:
    factor, unit = units(fit)
    several = isinstance(fit.quotes, tuple)
    name = type(fit.model).__name__
    lines = [f"{name} with d = {fit.model.process.d}, fitted to {len(fit.errors)} quotes", ""]
    lines += _labelled(status(fit))
    lines += ["", "Parameters"]
    for label, value in parameters(fit.model).items():
        for i, row in enumerate(np.atleast_2d(np.asarray(value))):
            lines.append(f"  {'' if i else label:<10}" + "".join(f"{x + 0:>12.5g}" for x in row))
    lines += ["", *_labelled(meanings(fit.model)), "", f"Error by maturity, in {unit}"]
    lines.append(
        ("  asset" if several else "") + f"{'years':>9}{'quotes':>8}{'RMSE':>9}{'worst':>9}"
    )
    for row in by_maturity(fit):
        lines.append(
            (f"{row.asset:>7}" if several else "")
            + f"{row.maturity:>9.4f}{row.quotes:>8}"
            + f"{factor * row.rmse:>9.3f}{factor * row.worst:>+9.3f}"
        )
    return "\n".join(lines + [f"\nWarning: {warning}" for warning in fit.warnings])


def _labelled(items: dict[str, str]) -> list[str]:
    return [f"{label:<23}{value}" for label, value in items.items()]
