"""What becomes of one fit: its summary, its files and its JSON."""

from typing import Any

from ..._calibration.choices import Choices
from ..._calibration.diagnostics import baseline as one_factor
from ..._calibration.diagnostics import summary
from ..._calibration.fit import Fit
from ..._calibration.targets.base import Market
from ..._io.model_files import document, save
from ..._reports.data import beaten, sources
from ..common.terminal import Screen
from . import fitting, pairs


def fit_and_show(
    data: Any, options: dict[str, Any], arguments: dict[str, Any], screen: Screen
) -> dict[str, Any]:
    """Fit, print and write what the output flags ask for. The result is for `--json`."""
    of_baseline = one_factor.options(data, Choices(**options)) if arguments["baseline"] else None
    with fitting.baseline_beside(data, of_baseline, screen) as wait:
        fit = fitting.with_progress(data, options, screen)
        screen.say(f"\n{fit}")
        if not fit.converged:
            screen.warn("the fit has not converged; try a larger --max-steps or more --starts")
        if fit.currencies:
            pairs.save_models(fit, arguments, screen)
        elif arguments["out"]:
            save(fit.model, arguments["out"])
            screen.note(f"Saved the model as {arguments['out']}")
        if arguments.get("snapshot"):
            save(fit.snapshot(), arguments["snapshot"])
            screen.note(f"Saved the snapshot as {arguments['snapshot']}")
        baseline = None if one_factor.has_one_factor(fit.model) else wait()
    if baseline:
        screen.say(_comparison(fit, baseline))
    for text in beaten(fit, baseline):
        screen.warn(text)
    found = _facts(fit) | {"data": [_source(source) for source in sources(fit)]}
    found["warnings"] = [
        *(text for source in found["data"] for text in source["warnings"]),
        *fit.warnings,
        *screen.warnings,
    ]
    found["baseline"] = baseline and _facts(baseline)
    if arguments.get("uncertainty"):
        uncertainty = fit.uncertainty()
        screen.say(f"\nStandard errors\n{uncertainty}")
        found["uncertainty"] = {
            "standard_errors": dict(
                zip(uncertainty.names, uncertainty.standard_errors, strict=True)
            ),
            "undetermined": uncertainty.undetermined,
        }
    if arguments["report"]:
        with screen.progress("Drawing the report"):
            from ..._reports.page import report

            report(fit, arguments["report"], baseline=baseline)
        screen.note(f"Wrote the report to {arguments['report']}")
    return found


def _comparison(fit: Fit, baseline: Fit) -> str:
    text = f"\nBaseline, {summary.title(baseline.model)}: RMSE {summary.status(baseline)['RMSE']}"
    ours, theirs = (summary.rmse_without(each, fit.outliers) for each in (fit, baseline))
    if ours > 0:
        text += f", {(theirs / ours) ** 2:.3g} times this fit's squared error"
        text += " outside the outliers" * bool(fit.outliers.size)
    doubts = one_factor.warnings(baseline)
    return "\n".join([text, *(f"Warning: baseline: {doubt}" for doubt in doubts)])


def _facts(fit: Fit) -> dict[str, Any]:
    scan, index = fit.arbitrage, summary.volatility_index(fit)
    return {
        "rmse": fit.rmse,
        "quotes": len(fit.errors),
        "max_error": abs(fit.errors).max(),
        "converged": fit.converged,
        "steps": fit.steps,
        "gindikin_binds": fit.gindikin_binds,
        "arbitrage": scan and {"free": scan.free} | scan._asdict(),
        "model": document(fit.model)["model"],
        "meanings": summary.meanings(fit),
        "by_maturity": [row._asdict() for row in summary.by_maturity(fit)],
        "warnings": fit.warnings,
        "inside_spread": summary.inside_spread(summary.main_markets(fit)),
        "outliers": [outlier._asdict() for outlier in fit.findings.outliers],
        "rmse_without_outliers": summary.rmse_without(fit, fit.outliers),
        "set_aside": [group._asdict() for group in fit.findings.set_aside],
        "choice": fit.choice,
        "limits": fit.limits,
        "vix": index and {"model": 100 * index[0], "log_strip": index[1] and 100 * index[1]},
        "currencies": fit.currencies,
        "term_correlations": [
            {"term": term, "correlations": own}
            for term, own in summary.term_correlations(fit).items()
        ],
        "markets": {
            name: _errors(market) | ({"values": _values(market)} if len(fit.markets) > 1 else {})
            for name, market in fit.markets.items()
        },
    }


def _values(market: Market) -> dict[str, Any]:
    columns = {"maturity": market.maturity, "quoted": market.quoted, "fitted": market.fitted}
    if market.quotes is not None:
        columns |= {"strike": market.quotes.strike, "forward": market.quotes.forward}
    return columns


def _errors(market: Market) -> dict[str, Any]:
    return {
        "rmse": market.rmse,
        "quotes": len(market.quoted),
        "max_error": abs(market.errors).max(),
        "inside_spread": summary.inside_spread([market]),
        "by_maturity": [
            {key: x for key, x in row._asdict().items() if key != "asset"}
            for row in summary.maturity_rows(market)
        ],
    }


def _source(source: Any) -> dict[str, Any]:
    return {
        "name": source.name,
        "date": source.date,
        "notes": source.notes,
        "warnings": getattr(source, "warnings", ()),
        "dropped": dict(getattr(source, "dropped", {})),
    }
