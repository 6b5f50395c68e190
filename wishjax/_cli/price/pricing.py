"""Prices from a saved model."""

from typing import Any

import jax
import numpy as np

from ..._contracts.snapshot import Snapshot
from ..._io import price_requests
from ..._io.model_files import load
from ..._io.tables import cells, timestamps
from ..._io.writing import write_atomically
from ..._io.yields.curve_reader import read_rates
from ..._market.keywords import Keywords
from ..._market.messages import Log
from ..._market.request_levels import Requests, levels
from ..._models.base import AssetModel
from ..._models.forward_rates import moves_forward_rates
from ..._numerics import checks
from ..._pricing.products.price_list import bond_list, option_list
from ..._transform.process import Wishart
from ..common import flags, outputs
from ..common.terminal import Screen, table

_LEVELS = "forward", "discount", "spot", "rate", "dividend"
_OF_OPTIONS = "strike", "call", "asset", *_LEVELS
_OF_FILES = *flags.SPELLING, "quote_date", "expiry"
_FLOAT = np.dtype(np.float64)


def run(arguments: dict[str, Any], screen: Screen) -> None:
    model, path, log = load(arguments["model"]), arguments["file"], Log()
    if isinstance(model, Snapshot):
        raise ValueError(f"{arguments['model']} holds a snapshot, which is for wishjax value")
    if isinstance(model, Wishart):
        raise ValueError(f"{arguments['model']} holds a bare Wishart process, which has no prices")
    if moves_forward_rates(model):
        raise ValueError(
            f"{arguments['model']} holds a model of forward rates, which this command does not "
            "price. In Python, use swaption_price or caplet_price with today's curve"
        )
    outputs.check_csv(arguments["out"])
    model = jax.tree.map(lambda x: jax.device_put(np.asarray(x, _FLOAT)), model)
    if bonds := not isinstance(model, AssetModel):
        flags.refuse(arguments, _OF_OPTIONS, "does not apply to the bonds of a short-rate model")
    terms = _contracts(arguments, bonds, log)
    found = bond_list(model, terms["maturity"]) if bonds else _options(model, terms, arguments, log)
    found = found if path is None else {"line": terms["line"]} | found
    columns = {name: np.asarray(values).tolist() for name, values in found.items()}
    for note in log.notes:
        screen.note(note)
    for warning in log.warnings:
        screen.warn(warning)

    # Every cell is a number or a word of ours, so none can be a spreadsheet's formula.
    rows = list(zip(*columns.values(), strict=True))
    if arguments["out"]:
        lines = [columns, *(["" if x != x else str(x) for x in row] for row in rows)]
        write_atomically(arguments["out"], "".join(",".join(line) + "\n" for line in lines))
        screen.note(f"Wrote {len(rows)} prices to {arguments['out']}")
    elif not screen.as_json:
        screen.say(table([list(columns), *([_shown(x) for x in row] for row in rows)]))
    records = [dict(zip(columns, row, strict=True)) for row in rows]
    screen.result({"prices": records, "notes": log.notes, "warnings": screen.warnings})


def _shown(cell: Any) -> str:
    return "-" if cell != cell else f"{cell:.8g}" if isinstance(cell, float) else str(cell)


def _market(terms: Requests, arguments: dict[str, Any], log: Log) -> Requests:
    """The file's columns and the flags, which stand for the same value on every row."""
    maturity = terms["maturity"]
    if arguments["forward"] is not None:
        flags.refuse(arguments, ("spot", "dividend"), "has no effect beside --forward")
    if arguments["discount"] is not None:
        flags.refuse(arguments, ["rate"], "has no effect beside --discount")
        if np.ptp(maturity):
            raise ValueError("--discount is for one maturity; for several, give --rate")
        terms = {role: values for role, values in terms.items() if role != "rate"}
    given = {
        role: np.full(len(maturity), checks.positive(flags.name(role), value, _FLOAT))
        for role, value in flags.given(arguments, ("spot", "forward", "discount")).items()
    }
    date = arguments["quote_date"] and timestamps.given_date("quote_date", arguments["quote_date"])
    rates = flags.given(arguments, ("rate", "dividend"))
    keywords = Keywords(**flags.given(arguments, flags.SPELLING), **rates)
    # A history of curves gives each contract that of its own day.
    dates = (
        np.full(len(maturity), date)
        if date or "date" not in terms
        else terms["date"].astype(object)
    )
    for role in rates:
        source, given[role] = read_rates(role, keywords), np.empty(len(maturity))
        for day in dict.fromkeys(dates):
            given[role][dates == day] = source.at(maturity[dates == day], day, log)
    return terms | given


def _options(model: Any, terms: Requests, arguments: dict[str, Any], log: Log) -> dict[str, Any]:
    if model.asset_shape and arguments["asset"] is None:
        raise ValueError(
            f"the model has {model.asset_count} assets; choose one with --asset, from 0"
        )
    if "type" in terms and arguments["call"] is not None:
        raise ValueError("the file says which options are calls, so leave out --call and --put")
    if "type" not in terms and "line" in terms and arguments["call"] is None:
        log.note("The file gives no types, so the options are taken for calls (--call or --put)")
    maturity = terms["maturity"]
    call = terms.get("type", np.full(len(maturity), arguments["call"] is not False)) > 0
    strike, forward, discount = levels(_market(terms, arguments, log), log)
    return option_list(model, strike, maturity, forward, discount, call, arguments["asset"])


def _contracts(arguments: dict[str, Any], bonds: bool, log: Log) -> Requests:
    if arguments["file"] is None:
        # A file of rates has a spelling and dates too.
        curve = any(
            not cells.is_number(x) for x in flags.given(arguments, ("rate", "dividend")).values()
        )
        flags.refuse(
            arguments, ("columns", "expiry") if curve else _OF_FILES, "applies to a FILE only"
        )
        if not arguments["maturity"] or not (bonds or arguments["strike"]):
            wanted = "--maturity" if bonds else "--strike and --maturity"
            raise ValueError(f"say what to price: give {wanted}, or a FILE")
        if arguments["maturity_unit"] not in (None, "years"):
            log.warn(
                "--maturity-unit is that of the file of rates. Numbers in --maturity are years"
            )
        return price_requests.from_lists(arguments["maturity"], arguments["strike"])
    flags.refuse(arguments, ("strike", "maturity"), "cannot be given beside a FILE")
    keywords = Keywords(**flags.given(arguments, _OF_FILES))
    return price_requests.from_file(
        arguments["file"], keywords, {*flags.given(arguments, _LEVELS)}, bonds, log
    )
