"""Checks on the files that a command will write, made before it starts to work."""

import itertools
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..._io.writing import check_writable
from . import flags

_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".parquet", ".jsonl", ".dat", ".gz", ".zip")
_NOT_CSV = ".json", ".xlsx", ".xls", ".parquet", ".gz", ".zip"


def check(arguments: dict[str, Any], inputs: Iterable[Any], *, table: bool = False) -> None:
    """Every output can be written, and is neither an input nor another output.

    `--out` is a CSV file if `table`, else a model. A model may replace the `--start` it came from,
    but the model of one currency pair may not.
    """
    paths = list(flags.given(arguments, ("out", "snapshot", "report")).items())
    for pair, path in flags.pair_files(arguments.get("pair")):
        if path is None and not arguments["out"]:
            raise ValueError(f"--pair {pair} needs --out, or a file as in --pair {pair}=FILE.json")
        if path is None:
            paths = [each for each in paths if each[0] != "out"]
        paths.append(("pair", path or arguments["out"]))
    inputs = [*inputs, *flags.given(arguments, ("rate", "dividend", "vix")).values()]
    for keyword, path in paths:
        check_writable(path)
        starts = [] if keyword in ("out", "snapshot") and not table else [arguments.get("start")]
        if any(source and _same(path, source) for source in (*inputs, *starts)):
            raise ValueError(f"{flags.name(keyword)} would overwrite the input {path}")
        # As in `--out *.csv`, where the shell makes the first file of quotes the output.
        if not (table and keyword == "out") and path.suffix.lower() in _TABLES:
            kind = "an HTML page" if keyword == "report" else "a model as JSON"
            raise ValueError(f"{flags.name(keyword)} writes {kind}, so it cannot be {path}")
    for (one, path), (other, other_path) in itertools.combinations(paths, 2):
        if _same(path, other_path):
            raise ValueError(f"the files of --{one} and --{other} must differ, got {path} for both")


def check_csv(out: Path | None) -> None:
    if out and out.suffix.lower() in _NOT_CSV:
        raise ValueError(f"--out writes CSV, so it cannot be {out}")


def _same(one: Path | str, other: Path | str) -> bool:
    one, other = (os.path.realpath(os.path.expanduser(path)) for path in (one, other))
    linked = os.path.exists(one) and os.path.exists(other) and os.path.samefile(one, other)
    return one == other or linked
