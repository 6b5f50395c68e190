"""Valuing a book, and showing and writing the results."""

import csv
import io
from collections.abc import Sequence
from typing import Any

import jax

from ..._calibration.diagnostics import summary
from ..._calibration.fit import Fit
from ..._contracts.snapshot import Snapshot
from ..._contracts.valuation.result import Valuation
from ..._contracts.valuation.value import value
from ..._io.book.reader import Holding, read_book
from ..._io.model_files import save
from ..._io.tables.spreadsheet_text import as_text
from ..._io.writing import write_atomically
from ..._market.keywords import Keywords
from ..._market.messages import Log
from ..._reports import book_rows
from ..._reports.book_rows import BookVega, Marks
from ..common import flags
from ..common.terminal import Screen, table
from . import market


def run(arguments: dict[str, Any], screen: Screen) -> None:
    source, log = market.read(arguments), Log()
    wants_vega = arguments["greeks"] if arguments["vega"] is None else arguments["vega"]
    if not wants_vega:
        flags.refuse(arguments, ["vega_paths"], "has no effect without vega")
    keywords = Keywords(**flags.given(arguments, flags.SPELLING))
    book = read_book(arguments["book"], source.snapshot, keywords, log)  # Before the long fit
    for note in log.notes:
        screen.note(note)
    for warning in log.warnings:
        screen.warn(warning)
    fit = market.fitted(source, screen)
    snapshot = source.snapshot if fit is None else fit.snapshot()
    if arguments["snapshot"]:
        save(snapshot, arguments["snapshot"])
        screen.note(f"Saved the snapshot as {arguments['snapshot']}")
    found = _valued(snapshot, book, arguments, screen)
    vega = _vega(fit, book, arguments, screen) if fit is not None and wants_vega else None
    if fit is None and wants_vega:
        screen.note("A snapshot has no quotes, so there is no vega to them")
    marks = book_rows.marks(book, found, vega)
    facts = _facts(snapshot, fit)
    screen.say("\n" + table(list(facts.items()), left=2))
    screen.say("\n" + table(book_rows.shown(marks), left=3))
    screen.say(f"\n{book_rows.LEGEND}")
    warnings = [*(source.quotes.warnings if source.quotes else ()), *screen.warnings]
    if arguments["out"]:
        write_atomically(arguments["out"], _as_csv(marks))
        screen.note(f"Wrote the results to {arguments['out']}")
    if arguments["report"]:
        from ..._reports.book_page import book_report

        title = f"{arguments['book'].name} on {arguments['market'].name}"
        book_report(arguments["report"], title, facts, marks, vega, warnings)
        screen.note(f"Wrote the report to {arguments['report']}")
    about = {"date": snapshot.date, "spot": snapshot.spot, "rmse": fit and fit.rmse}
    results = {"contracts": marks.rows, "total": marks.total, "vega": vega and vega.by_expiry}
    screen.result(about | results | {"notes": log.notes, "warnings": warnings})


def _simulation(arguments: dict[str, Any]) -> dict[str, Any]:
    return {"key": jax.random.key(arguments["seed"])} | flags.given(arguments, ("steps", "watch"))


def _valued(
    snapshot: Snapshot, book: Sequence[Holding], arguments: dict[str, Any], screen: Screen
) -> Valuation:
    own = flags.given(arguments, ("greeks", "paths", "tolerance", "minimum_variance"))
    with screen.progress("Valuing", lines=2) as show:
        return value(
            snapshot,
            [holding.contract for holding in book],
            progress=lambda done, total: show(done, total, "paths"),
            **own | _simulation(arguments),
        )


def _vega(fit: Fit, book: Sequence[Holding], arguments: dict[str, Any], screen: Screen) -> BookVega:
    own = _simulation(arguments) | {"paths": arguments["vega_paths"]}
    with screen.progress("Finding the vegas", lines=4) as show:
        risk = fit.risk(
            [holding.contract for holding in book],
            progress=lambda done, total: show(done, total, "batches of paths"),
            **own,
        )
    return book_rows.book_vega(book, risk, fit.markets["options"].maturity)


def _facts(snapshot: Snapshot, fit: Fit | None) -> dict[str, str]:
    facts = {"Date": str(snapshot.date)} if snapshot.date else {}
    facts["Spot"] = ", ".join(f"{x:.7g}" for x in snapshot.spot.ravel().tolist())
    facts["Model"] = snapshot.model.title()
    if fit is not None:
        facts["RMSE"] = f"{summary.status(fit)['RMSE']}, on {len(fit.errors):,} quotes"
    return facts


def _as_csv(marks: Marks) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(marks.rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(row | {"label": row["label"] and as_text(row["label"])} for row in marks.rows)
    writer.writerow({"product": "total"} | marks.total)
    return text.getvalue()
