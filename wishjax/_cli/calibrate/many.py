"""Many surfaces, on one machine or several."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd

from ..._batch.many import calibrate_many
from ..common import flags, outputs
from ..common.terminal import Screen, table
from . import settings

_ONE_FIT = "report", "list_dropped", "uncertainty", "assets", "correlation", *settings.CURVE_ONLY


def run(arguments: dict[str, Any], screen: Screen) -> None:
    reason = "applies to one fit, not to a table of many surfaces"
    flags.refuse(arguments | {"curve": arguments["curve"] or None}, (*_ONE_FIT, "curve"), reason)
    flags.refuse({"swaptions": arguments["swaptions"] or None}, ["swaptions"], reason)
    leads = not arguments["process_id"]
    if leads:
        outputs.check(arguments, arguments["files"], table=True)
    with _joined(arguments, screen), screen.progress("Fitting") as show:
        fits = calibrate_many(
            arguments["files"],
            out=arguments["out"],
            follow=bool(arguments.get("follow")),
            reader=flags.given(arguments, settings.QUOTES),
            progress=lambda done, total: show(done, total, f"surfaces ({done / total:.0%})"),
            **settings.fit_options(arguments),
        )
    fits = fits.drop(columns=["model", "options", "key"])
    fits = fits.assign(date=fits["date"].dt.strftime("%Y-%m-%d"))
    rows: list[dict[str, Any]] = [
        {k: None if pd.isna(x) else x for k, x in row.items()} for row in fits.to_dict("records")
    ]
    good = [row for row in rows if row["status"] != "failed"]
    if not good:
        raise ValueError(f"no surface could be fitted. The first: {rows[0]['message']}")
    counts = [row["quotes"] for row in good]
    rmse = np.sqrt(np.average([row["rmse"] ** 2 for row in good], weights=counts))
    if leads:
        screen.say(_text(rows))
        screen.say(
            f"\nFitted {len(good)} of {len(rows)} surfaces: RMSE {100 * rmse:.4g} vol points"
        )
        out = arguments["out"]
        screen.note(
            f"The parameters are in {out}" if out else "--out TABLE.csv keeps the parameters"
        )
    failed = len(rows) - len(good)
    screen.result({"rmse": rmse, "quotes": sum(counts), "failed": failed, "surfaces": rows})


def _text(rows: list[dict[str, Any]]) -> str:
    words = [name for name in ("date", "name", "status", "structure", "search") if name in rows[0]]
    numbers = {"Quotes": ("quotes", 1, "d"), "RMSE": ("rmse", 100, ".3f")}
    if "structure" not in words:
        numbers["alpha"] = "alpha", 1, ".3g"
    lines = [(*map(str.capitalize, words), *numbers)]
    for row in rows:
        figures = (
            "" if row[name] is None else format(factor * row[name], spec)
            for name, factor, spec in numbers.values()
        )
        lines.append((*(row[name] or "" for name in words), *figures))
    doubts = [
        f"{' '.join(filter(None, (row['name'], row['date'])))}: {row['message']}"
        for row in rows
        if row["message"]
    ]
    return "\n".join([table(lines, left=len(words)), *doubts])


@contextlib.contextmanager
def _joined(arguments: dict[str, Any], screen: Screen) -> Iterator[None]:
    """Join the other processes, if there are any. This must come before any array is made."""
    given = flags.given(arguments, settings.DISTRIBUTED)
    if not given:
        yield
        return
    if not given.keys() >= {"coordinator", "processes", "process_id"}:
        raise ValueError("--coordinator, --processes and --process-id must be given together")
    if given["process_id"] >= given["processes"]:
        raise ValueError(f"--process-id must be below --processes, got {given['process_id']}")
    for key, address in flags.given(given, ("coordinator", "coordinator_bind")).items():
        if not (match := re.fullmatch(r"\S+:(\d+)", address)) or not 0 < int(match[1]) < 2**16:
            raise ValueError(f"{flags.name(key)} must be HOST:PORT, got {address!r}")
    screen.note(f"Waiting for all {given['processes']} processes at {given['coordinator']} ...")
    try:
        jax.distributed.initialize(
            given["coordinator"],
            given["processes"],
            given["process_id"],
            # By default JAX would listen on every interface, and look for a cluster's own services.
            coordinator_bind_address=given.get("coordinator_bind", given["coordinator"]),
            cluster_detection_method="deactivate",
        )
    except RuntimeError as error:
        raise ValueError(f"cannot join the processes at {given['coordinator']}: {error}") from None
    # The collectives' C++ library prints to standard output.
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
