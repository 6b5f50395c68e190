"""The report of a fit, as one HTML page."""

import base64
import io
import os
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from .._calibration.diagnostics import baseline as one_factor
from .._calibration.diagnostics import misses, summary
from .._calibration.fit import Fit
from .._io.writing import check_writable, write_atomically
from .._numerics.parameters import declarations
from .._runtime.threads import beside
from . import data
from .clock import clock
from .convergence import convergence
from .curve import yield_curve
from .errors import errors
from .futures import vix_futures
from .smiles import smiles
from .swaptions import loadings
from .templates import template
from .term_structure import term_structure

_MAX_LISTED = 2000  # Rows of a table


def report(fit: Fit, path: str | os.PathLike[str], *, baseline: Fit | None = None) -> None:
    """Write a fit as one HTML page, which needs no other file, no script and no network.

    The page has the warnings, the plots of `wishjax.plots`, the parameters with their meaning and
    uncertainty, the errors by maturity, and what was inferred and dropped while reading.

    Args:
        fit: A result of `calibrate`.
        path: The file to write.
        baseline: Another fit to the same quotes to compare with, such as Heston's model from
            `calibrate(quotes, d=1)`.

    Raises:
        ValueError: If the path cannot be written, or the baseline was fitted to other quotes.
    """
    data.check(fit, baseline)
    check_writable(path)
    factor, unit = summary.units(fit)
    sources, curve = data.sources(fit), "curve" in fit.markets
    swaptions = "swaptions" in fit.markets
    labels = {own.name: own.label for own in ([] if curve or swaptions else data.surfaces(fit))}
    with beside(fit.uncertainty) as uncertainty:  # It compiles while the figures are drawn.
        figures = _figures(fit, baseline)
    page = template("page.html", span=misses.span).render(
        title=_title(fit),
        sources=list(zip(labels.values() or [""], sources, strict=True)),
        labels=labels,
        curve=curve,
        swaptions=swaptions,
        markets=fit.markets,
        maturities=_maturities(fit, baseline, labels),
        clocks=data.clock_intervals(fit),
        outliers=fit.findings.outliers,
        vix=summary.volatility_index(fit),
        advice=summary.advice(fit),
        warnings=_warnings(fit, baseline),
        factor=factor,
        unit=unit,
        fit=_described(fit),
        baseline=baseline and _described(baseline),
        inside=summary.inside_spread(summary.main_markets(fit)),
        figures=figures,
        uncertainty=uncertainty.result(),
        glossary={
            k: p.meaning
            for each in (baseline or fit, fit)
            for k, p in declarations(summary.listed(each.model)).items()
        },
        most=_MAX_LISTED,
    )
    write_atomically(path, page)


def _title(fit: Fit) -> str:
    """The names of what was fitted, with the day."""
    sources = data.sources(fit)
    names = [source.name or "quotes" for source in sources]
    if fit.currencies:
        names = [summary.market_label(name) for name in fit.markets]
    if len(dates := {source.date for source in sources} - {None}) <= 1:
        return " on ".join([", ".join(names), *map(str, dates)])
    return ", ".join(
        f"{name} on {source.date}" if source.date else name
        for name, source in zip(names, sources, strict=True)
    )


def _maturities(fit: Fit, baseline: Fit | None, labels: dict[str, str]) -> list[tuple[Any, ...]]:
    """For each market and expiry: the market's label, its errors, and the baseline's if any."""
    rivals, found = {} if baseline is None else baseline.markets, []
    for name in labels or fit.markets:
        rows = summary.maturity_rows(fit.markets[name])
        others = summary.maturity_rows(rivals[name]) if name in rivals else [None] * len(rows)
        found += [(labels.get(name), *pair) for pair in zip(rows, others, strict=True)]
    return found


def _described(fit: Fit) -> dict[str, Any]:
    return {
        "name": summary.title(fit.model),
        "count": len(fit.errors),
        "rmse": fit.rmse,
        "status": summary.status(fit),
        "meanings": summary.meanings(fit),
        "parameters": {k: v.tolist() for k, v in summary.listed_parameters(fit.model).items()},
    }


def _warnings(fit: Fit, baseline: Fit | None) -> list[str]:
    found = [text for source in data.sources(fit) for text in getattr(source, "warnings", ())]
    found += [text[:1].upper() + text[1:] for text in fit.warnings]
    if not fit.converged:
        found.append("The optimiser stopped before it had converged.")
    if fit.arbitrage is not None and not fit.arbitrage.free:
        found.append(f"{fit.arbitrage}.")
    found += data.beaten(fit, baseline)
    return found + [
        f"Baseline: {text}" for text in (one_factor.warnings(baseline) if baseline else ())
    ]


def _figures(fit: Fit, baseline: Fit | None) -> dict[str, str]:
    # The page looks the same whatever style the user has set. The salt makes it repeatable.
    with matplotlib.style.context(["default", {"svg.hashsalt": "wishjax"}]):
        if "curve" in fit.markets:
            figures = {"curve": yield_curve(fit, baseline=baseline)}
        elif "swaptions" in fit.markets:
            figures = {"errors": errors(fit), "smiles": smiles(fit, baseline=baseline)}
            figures["loadings"] = loadings(fit)
        else:
            figures = {"errors": errors(fit), "term": term_structure(fit, baseline=baseline)}
            for name, *_ in data.surfaces(fit):
                figures[f"smiles of {name}"] = smiles(fit, baseline=baseline, market=name)
        if "futures" in fit.markets:
            figures["futures"] = vix_futures(fit)
        if data.clock_intervals(fit):
            figures["clock"] = clock(fit)
        figures["convergence"] = convergence(fit)
        return {name: _embedded(figure) for name, figure in figures.items()}


def _embedded(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="svg", dpi=150, metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
