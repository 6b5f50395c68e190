"""A valued book as rows: numbers for files, and text for people."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._calibration.risk import Risk
from .._contracts.valuation.result import Valuation
from .._io.book.reader import Holding

LEGEND = (
    "Price is for one contract, and all else for the quantity held. ± gives a standard error.\n"
    "Delta and gamma are per unit of the spot, theta per calendar day, and vega per vol point on "
    "every quote."
)
_GREEKS = "delta", "gamma", "theta", "minimum_variance_delta"


class BookVega(NamedTuple):
    """Vegas of the holdings, per vol point. Each pair is a value and its standard error.

    Attributes:
        parallel: For each holding, the vega to a rise of every quote.
        total: That of the whole book.
        by_expiry: For each expiry of the quotes, the whole book's vega to its quotes.
    """

    parallel: list[tuple[float, float]]
    total: tuple[float, float]
    by_expiry: list[dict[str, Any]]


def book_vega(book: Sequence[Holding], risk: Risk, maturity: np.ndarray) -> BookVega:
    """The vegas of the quantities held. `maturity` is that of each quote."""
    held = np.array([[holding.quantity] for holding in book]) / 100

    def of_book(moves: Any) -> tuple[float, float]:
        vega, error = risk.summed(held * moves, axis=None)
        return float(vega), float(error)

    by_expiry = [
        {"maturity": float(t), "quotes": int(count)}
        | dict(zip(("vega", "vega_error"), of_book(maturity == t), strict=True))
        for t, count in zip(*np.unique(maturity, return_counts=True), strict=True)
    ]
    vegas, errors = (x.tolist() for x in risk.summed(held))
    return BookVega(list(zip(vegas, errors, strict=True)), of_book(1.0), by_expiry)


class Marks(NamedTuple):
    """A row for each holding, and the sums. An entry `x_error` is the standard error of `x`."""

    rows: list[dict[str, Any]]
    total: dict[str, float]


def marks(book: Sequence[Holding], found: Valuation, vega: BookVega | None) -> Marks:
    columns, rows = _columns(found), []
    for i, (line, label, product, quantity, _) in enumerate(book):
        row = {"line": line, "label": label, "product": product, "quantity": quantity}
        row["price"] = float(columns["value"][i])
        for name, column in columns.items():
            row[name] = (
                float(column[i]) * (abs(quantity) if name.endswith("_error") else quantity) + 0.0
            )
        if vega is not None:
            row["vega"], row["vega_error"] = vega.parallel[i]
        rows.append(row | {"paths": int(np.asarray(found.paths)[i])})
    total = {k: float(x) for k, x in _columns(found.total([x.quantity for x in book]), 0).items()}
    if vega is not None:
        total["vega"], total["vega_error"] = vega.total
    return Marks(rows, total)


def _columns(found: Valuation, ndim: int = 1) -> dict[str, np.ndarray]:
    """Each result, with a column for each asset where it has several."""
    columns = {"value": np.asarray(found.value), "value_error": np.asarray(found.standard_error)}
    for name in _GREEKS:
        if getattr(found, name) is not None:
            x, error = (np.asarray(getattr(found, key)) for key in (name, f"{name}_error"))
            if x.ndim == ndim:
                columns |= {name: x, f"{name}_error": error}
            for i in range(x.shape[-1] if x.ndim > ndim else 0):
                columns |= {f"{name}_{i}": x[..., i], f"{name}_{i}_error": error[..., i]}
    return columns


def shown(marks: Marks) -> list[list[str]]:
    """The header, the holdings and the total, as text."""
    names = [name for name in marks.total if not name.endswith("_error")]
    titles = (name.replace("minimum_variance", "Min-variance").replace("_", " ") for name in names)

    def figures(row: dict[str, Any]) -> list[str]:
        return [with_error(row[name], row[f"{name}_error"]) for name in names]

    def line(row: dict[str, Any]) -> list[str]:
        words = str(row["line"]), " ".join(row["label"].split()), row["product"]
        return [*words, f"{row['quantity']:,.10g}", f"{row['price']:.6g}", *figures(row)]

    header = ["Line", "Label", "Product", "Quantity", "Price", *map(str.capitalize, titles)]
    return [header, *map(line, marks.rows), ["", "Total", "", "", "", *figures(marks.total)]]


def with_error(x: float, error: float) -> str:
    """A figure to the second digit of its error, and to at most six digits."""
    size = max(abs(x) * 1e-4, error)
    if not math.isfinite(x + error):
        return f"{x:g}"
    if max(abs(x), error) < 5e-10:  # Mere rounding, as in the delta of a cliquet that starts today
        return "0"
    places = min(max(1 - math.floor(math.log10(size)), 0), 9)
    text = f"{round(x, places) + 0.0:,.{places}f}"
    return f"{text} ± {error:,.{places}f}" if round(error, places) else text
