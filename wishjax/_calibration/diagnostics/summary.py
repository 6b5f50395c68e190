"""A `Fit` in words and tables, for the terminal and for the report."""

import itertools
import re
import textwrap
from typing import Any, NamedTuple

import numpy as np

from ..._market.quotes import Quotes
from ..._models import meanings as implied
from ..._models.base import OneProcess
from ..._models.clocked import Clocked
from ..._numerics.parameters import parameters
from .. import part_clocks
from ..targets.base import Market
from ..targets.currencies import parsed
from .log_strip import log_strip

_OF_CLOCK = "times", "readings"
_WIDTH = 100  # Of the printed text
_MOST_ROWS, _BANDS = 15, 9  # A printed table of more maturities than that groups them in bands.
_DENSE = 15  # Quotes in a smile
_EQUAL_PARTS = re.compile(r"([A-Z][^+,]*\))(?: \+ \1)+")
_MARKETS = {
    "options": "Index options",
    "vix": "VIX options",
    "futures": "VIX futures",
    "correlation": "Given correlations",
}


class MaturityRow(NamedTuple):
    """The errors of one maturity. `asset` counts the underlyings from 0."""

    asset: int
    maturity: float
    quotes: int
    rmse: float
    worst: float  # Model less market, with its sign


def main_markets(fit: Any) -> list[Market]:
    """The markets of `fit.quotes`."""
    return list(fit.markets.values())[
        : len(fit.quotes) if isinstance(fit.quotes, tuple | dict) else 1
    ]


def units(fit: Any) -> tuple[float, str]:
    """The factor that turns a decimal error into the usual unit, and that unit's name."""
    market = main_markets(fit)[0]
    return market.factor, market.unit


def maturity_rows(market: Market, asset: int = 0) -> list[MaturityRow]:
    rows = []
    for maturity in np.unique(market.maturity):
        own = market.errors[market.maturity == maturity]
        rmse, worst = np.sqrt(np.mean(own**2)), own[np.argmax(np.abs(own))]
        rows.append(MaturityRow(asset, float(maturity), len(own), float(rmse), float(worst)))
    return rows


def by_maturity(fit: Any) -> list[MaturityRow]:
    return [row for i, market in enumerate(main_markets(fit)) for row in maturity_rows(market, i)]


def inside_spread(markets: list[Market]) -> float | None:
    """The share of two-sided quotes whose model vol lies between bid and ask."""
    inside = np.concatenate([market.inside for market in markets])
    return float(inside.mean()) if inside.size else None


def rmse_without(fit: Any, outliers: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.delete(fit.errors, outliers) ** 2)))


def volatility_index(fit: Any) -> tuple[float, float | None] | None:
    """For one asset, the model's 30-day VIX and that of the quotes' own log strip, as decimals."""
    if not isinstance(fit.quotes, Quotes):
        return None
    return implied.vix(fit.model.components()), log_strip(fit.quotes)


def term_correlations(fit: Any) -> dict[float, np.ndarray]:
    """For several assets, the model's correlations over the given terms and some usual ones."""
    if not isinstance(fit.quotes, tuple | dict) or fit.model.asset_count < 2:
        return {}
    given = fit.markets.get("correlation")
    longest = max(float(market.maturity.max()) for market in main_markets(fit))
    wanted = [1.0, round(longest, 2), *(() if given is None else given.maturity.tolist())]
    terms = sorted({round(term, 2): term for term in wanted if term}.values())
    covariances = (implied.term_covariance(fit.model.components(), term) for term in terms)
    return dict(zip(terms, map(implied.correlations, covariances), strict=True))


def market_label(name: str) -> str:
    """What people call one of several markets. A pair's name is checked, so it is no free text."""
    if name.startswith("asset "):
        return name.capitalize()
    return _MARKETS.get(name) or "".join(parsed(name))


def counted(quotes: int) -> str:
    return f"{quotes} quote{'s' * int(quotes != 1)}"


def title(model: Any) -> str:
    """The model's title, in which equal parts of a sum are counted and not repeated."""
    text = model.title()
    if part_clocks.has_part_clocks(model):
        text = f"{text.replace(', on a clock', '')}, each on its own clock"
    return _EQUAL_PARTS.sub(lambda run: f"{run[0].count(' + ') + 1} x {run[1]}", text)


def meanings(fit: Any) -> dict[str, str]:
    """What the fitted model implies, by label: the whole first, and then each part."""
    found = {}
    if fit.currencies:
        numeraire, *others = fit.currencies
        assets = ", ".join(f"{i} is {currency}" for i, currency in enumerate(others))
        found["Assets"] = f"{assets}, priced in {numeraire}"
    if index := volatility_index(fit):
        check = "no smiles round 30 days check it"
        if index[1]:
            check = f"the quotes' own log strip gives {100 * index[1]:.2f}"
        found["VIX"] = f"{100 * index[0]:.2f}; {check}"
    if terms := term_correlations(fit):
        texts = [f"{', '.join(f'{x:.2f}' for x in own)} over {t:.3g}y" for t, own in terms.items()]
        if (count := fit.model.asset_count) > 2:
            order = (f"{i}-{j}" for i, j in itertools.combinations(range(count), 2))
            texts.append(f"of the assets {', '.join(order)}")
        found["Term correlations"] = "; ".join(texts)
    found |= fit.model.meanings()
    if "Clock" in found:
        found["Clock"] += ". Speeds, and the parts' figures, are in the model's own time"
    return dict(sorted(found.items(), key=lambda item: item[0].startswith("Part ")))


def status(fit: Any) -> dict[str, str]:
    """How good the fit is, and what stands behind it, by label."""
    (factor, unit), main = units(fit), main_markets(fit)
    errors = factor * fit.errors
    found = {
        "RMSE": f"{factor * fit.rmse:.4g} {unit} (sum of squares {errors @ errors:.4g})",
        "Worst error": f"{np.abs(errors).max():.3g} {unit}",
    }
    if "vix" in fit.markets:
        found["RMSE"] += " in the index options"
    if count := len(fit.outliers):
        rest = factor * rmse_without(fit, fit.outliers)
        found["Outliers"] = f"{counted(count)}; the RMSE of the rest is {rest:.4g} {unit}"
    if (inside := inside_spread(main)) is not None:
        found["Inside bid and ask"] = f"{inside:.0%} of the quotes"
    for market in list(fit.markets.values())[len(main) == 1 :]:
        found[market_label(market.name)] = _accuracy(market)
    if groups := fit.findings.set_aside:
        texts = (f"{x}{f' of {market_label(x.market)}' * (len(main) > 1)}" for x in groups)
        found["Set aside, not fitted"] = f"RMSE {'; '.join(texts)}"
    found["Convergence"] = f"{'' if fit.converged else 'NOT '}converged, {fit.steps} steps in all"
    if fit.choice:
        found["Automatic choice"] = fit.choice.replace(fit.model.title(), "this model", 1)
    if bound := _gindikin(fit):
        found["Gindikin bound"] = bound
    if fit.limits:
        found["Limits that bind"] = f"{'; '.join(fit.limits)}. bounds= (--bound) changes them"
    for market in main:
        found |= market.remarks
    if fit.arbitrage is not None:
        found["Arbitrage check"] = str(fit.arbitrage)
    return found


def advice(fit: Any) -> dict[str, str]:
    """Where to go from a fit to options, if there is a closer one."""
    if main_markets(fit)[0].quotes is None:
        return {}
    if is_plain(fit):
        text = "auto=True (--auto) finds the best process that the quotes can carry"
        return {"A closer fit": text}
    if _part_clocks_would_pay(fit):
        text = "clock='parts' (--part-clocks) also sets each expiry's skew and curvature"
        return {"A closer fit": text}
    return {}


def is_plain(fit: Any) -> bool:
    """Whether the fit is of one process, and not automatic."""
    return not fit.choice and len(fit.model.components()) == 1


def _part_clocks_would_pay(fit: Any) -> bool:
    """They do where a model on one clock misses dense smiles by more than the quotes' own noise."""
    if not isinstance(fit.model, Clocked) or part_clocks.count(fit.model) < 2:
        return False
    smiles = [
        market.errors[own][np.argsort(market.quotes.strike[own])]
        for market in main_markets(fit)
        if isinstance(market.quotes, Quotes)
        for own in (market.maturity == t for t in np.unique(market.maturity))
        if own.sum() >= _DENSE
    ]
    if len(smiles) < 3 or (inside_spread(main_markets(fit)) or 0) > 0.9:
        return False
    errors, steps = np.concatenate(smiles), np.concatenate(list(map(np.diff, smiles)))
    # Medians, so that outliers do not count. For mere noise the steps are √2 times the errors.
    return bool(np.median(abs(errors)) > max(1.5 * np.median(abs(steps)), 1e-4))


def _accuracy(market: Market) -> str:
    if market.name == "correlation":
        return f"met to {np.abs(market.errors).max():.3f}"
    text = f"RMSE {market.factor * market.rmse:.3g} {market.unit} on {counted(len(market.quoted))}"
    inside = inside_spread([market])
    return text if inside is None else f"{text}, {inside:.0%} inside bid and ask"


def _gindikin(fit: Any) -> str | None:
    processes = [part.process for part, _ in fit.model.components()]
    bound = f"alpha >= {fit.model.largest_d - 1}"
    if fit.gindikin_binds:
        if fit.choice:
            return f"{bound} holds, and binds"
        return f"{bound} binds. gindikin=False (--no-gindikin) lifts it"
    if any(
        process.alpha is not None and float(process.alpha) < process.d - 1 for process in processes
    ):
        return f"{bound} is lifted: no process stands behind these prices"
    return f"{bound} holds and does not bind" if fit.model.largest_d > 1 else None


def listed(model: Any) -> Any:
    """The model whose parameters are listed. They have the names that `frozen` takes."""
    return part_clocks.without_clocks(model)[0] if part_clocks.has_part_clocks(model) else model


def listed_parameters(model: Any) -> dict[str, np.ndarray]:
    """The parameters as matrices, without a clock's long lists."""
    return {
        # Tenors stand in a column, like the loadings that they label.
        name: np.atleast_2d(np.asarray(value)[..., None] if name.endswith("tenors") else value) + 0
        for name, value in parameters(listed(model)).items()
        if name.rpartition(".")[2] not in _OF_CLOCK
    }


def text(fit: Any) -> str:
    """What `print(fit)` shows."""
    model, values, markets = fit.model, listed_parameters(fit.model), fit.markets
    name = title(model)
    if isinstance(model, OneProcess):
        name = f"{type(model).__name__} with d = {model.largest_d}"
    of_vix = (
        f" on the index and {len(markets['vix'].quoted)} on its VIX" if "vix" in markets else ""
    )
    lines = [textwrap.fill(f"{name}, fitted to {counted(len(fit.errors))}{of_vix}", _WIDTH), ""]
    lines += [*_labelled(status(fit) | advice(fit)), "", "Parameters"]
    width = max(10, *(len(label) + 1 for label in values))
    for label, value in values.items():
        for i, row in enumerate(value):
            lines.append(f"  {'' if i else label:<{width}}" + "".join(f"{x:>12.5g}" for x in row))
    lines += ["", *_labelled(meanings(fit)), ""]
    main = main_markets(fit)
    lines += _error_table(main[0]) if len(main) == 1 else _side_by_side(main)
    if "vix" in markets:
        lines += ["", *_vix_table(markets["vix"], markets["futures"])]
    return "\n".join(lines + [f"\nWarning: {warning}" for warning in fit.warnings])


def _bands(maturity: np.ndarray) -> dict[str, tuple[float, float]]:
    """The first and last maturity of each row of a table, by its label."""
    distinct = np.unique(maturity)
    if len(distinct) <= _MOST_ROWS:
        labels = {f"{t:.4f}": (t, t) for t in distinct}
        if len(labels) == len(distinct):
            return labels
    groups = np.array_split(distinct, min(_BANDS, len(distinct)))
    return {f"{own[0]:.4f} to {own[-1]:.4f}": (own[0], own[-1]) for own in groups}


def _errors_within(market: Market, first: float, last: float) -> np.ndarray:
    return market.factor * market.errors[(first <= market.maturity) & (market.maturity <= last)]


def _rmse(errors: np.ndarray) -> str:
    return f"{np.sqrt(np.mean(errors**2)):.3f}" if errors.size else ""


def _cells(errors: np.ndarray) -> list[str]:
    return [str(len(errors)), _rmse(errors), f"{errors[np.argmax(np.abs(errors))]:+.3f}"]


def _error_table(market: Market) -> list[str]:
    rows = [
        [label, *_cells(_errors_within(market, *band))]
        for label, band in _bands(market.maturity).items()
    ]
    return _table(f"Error by maturity, in {market.unit}", ["quotes", "RMSE", "worst"], rows)


def _side_by_side(markets: list[Market]) -> list[str]:
    rows = [
        [label, *(_rmse(_errors_within(market, *band)) for market in markets)]
        for label, band in _bands(np.concatenate([market.maturity for market in markets])).items()
    ]
    head = [market_label(market.name) for market in markets]
    return _table(f"RMSE by maturity, in {markets[0].unit}", head, rows)


def _vix_table(options: Market, futures: Market) -> list[str]:
    rows = [
        [f"{t:.4f}", *_cells(_errors_within(options, t, t)), f"{quoted:.2f}", f"{fitted:.2f}"]
        for t, quoted, fitted in zip(futures.maturity, futures.quoted, futures.fitted, strict=True)
    ]
    heading = "VIX: the options' error in vol points, and the futures in index points"
    return _table(heading, ["quotes", "RMSE", "worst", "future", "model"], rows)


def _table(heading: str, head: list[str], rows: list[list[str]]) -> list[str]:
    """Each row starts with its maturity."""
    width = max(9, *(len(row[0]) + 2 for row in rows))
    return [heading] + [
        (f"{label:>{width}}" + "".join(f" {cell:>8}" for cell in cells)).rstrip()
        for label, *cells in (["years", *head], *rows)
    ]


def _labelled(items: dict[str, str]) -> list[str]:
    """Long values are folded under themselves."""
    return [
        textwrap.fill(
            value,
            _WIDTH,
            initial_indent=f"{label:<22} ",
            subsequent_indent=" " * 23,
            break_on_hyphens=False,
        )
        for label, value in items.items()
    ]
