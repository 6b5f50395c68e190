"""Calibration of many surfaces into one table."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Literal

import pandas as pd

from .._calibration.choices import Choices
from .._market.quotes import Quotes
from .._transform.method import Method
from . import fit_table, history
from .fit_table import FitRow
from .jobs import Recipe, Task
from .processes import ProcessGroup
from .sources import LocalSurfaces, Position, Source
from .table_file import TableFile


def calibrate_many(
    surfaces: Source | Iterable[Source],
    *,
    out: str | os.PathLike[str] | None = None,
    reader: Mapping[str, Any] | None = None,
    follow: bool = False,
    auto: bool = False,
    gindikin: bool = True,
    jumps: bool | Literal["state"] = False,
    optimizer: Any = None,
    d: int | tuple[int, ...] | None = None,
    clock: bool | Literal["parts"] = False,
    start: Any = None,
    pull: float | None = None,
    frozen: Mapping[str, Any] | Iterable[str] = (),
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    weights: Callable[[Quotes], Any] | Literal["spread"] | None = None,
    error: Literal["vol", "price"] = "vol",
    robust: bool | None = None,
    whole_chain: bool = False,
    method: Method | None = None,
    starts: int | None = None,
    seed: int = 0,
    max_steps: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> pd.DataFrame:
    """Fit a model to each of many surfaces, on all devices.

    Without `follow`, each result is that of `calibrate` on the surface alone, though an
    accelerator rounds a batch differently. A file or surface that cannot be read or fitted gets a
    row that says why, and the rest go on. One `UserWarning` at the end counts the rows whose status
    is not `"ok"`.

    After `jax.distributed.initialize`, call it in every process with the same arguments. The
    processes share the work, process 0 alone touches `out`, and each returns the whole table.

    Args:
        surfaces: `Quotes`, paths or DataFrames, or just one. A file gives a surface for each of
            its quote dates. A generator is consumed as the work goes on.
        out: A CSV file to which rows are appended as they finish. If it exists, surfaces that it
            holds with the same quotes and options are not fitted again. Its other fits are kept.
        reader: Keywords of `read_quotes` for the files, such as `{"rate": 0.04}`.
        follow: Fit in order of date, each day starting from, and pulled towards, the last good fit
            of the same underlying, which may be one in `out`. The first day gets a full search, as
            does one that fits much worse than the days before. This is sequential, so one device
            of process 0 does all the work.
        auto: As for `calibrate`. Surfaces may get different structures.
        gindikin: As for `calibrate`.
        jumps: As for `calibrate`.
        optimizer: As for `calibrate`.
        d: As for `calibrate`.
        clock: As for `calibrate`.
        start: One model from which every fit starts. With `follow`, the first day's.
        pull: As for `calibrate`. By default none, or with `follow` a light one.
        frozen: As for `calibrate`.
        bounds: As for `calibrate`.
        weights: A function from a surface's `Quotes` to the weights of its quotes, or `"spread"`.
        error: As for `calibrate`.
        robust: As for `calibrate`.
        whole_chain: As for `calibrate`.
        method: As for `calibrate`.
        starts: As for `calibrate`. With `follow`, those of a full search.
        seed: As for `calibrate`.
        max_steps: As for `calibrate`.
        progress: Called with the surfaces done and their total, once their rows are saved. A file
            counts as one until it is opened, so the total can grow.

    Returns:
        A row for each surface, in the order given. The columns are `name`, `date`, `status`
        (`"ok"`, `"doubtful"` or `"failed"`), `message`, `quotes` (a count), `rmse`, `converged`,
        `steps`, `gindikin`, `gindikin_binds`, `arbitrage_free`, `negative_mass`,
        `calendar_arbitrage`, the parameters (`S0_1_1`, ..., `alpha`, ...), `options`, `key`, and
        `model`, which holds the model itself, or `None` where the fit failed. Sums, clocks,
        `auto`, `bounds`, `pull` and `"spread"` add `structure`, `choice` and `limits`, and a sum's
        parameters are `part0.S0_1_1` and so on. `follow` also adds `search` (`"warm"` or `"full"`)
        and `previous`, the key of the day before. Cells that do not apply are missing values.

    Raises:
        ValueError: Before any fit, if an option is bad, or if `out` cannot be written or is not
            such a table.
    """
    own = "surfaces", "out", "reader", "follow", "progress"
    options = {name: value for name, value in locals().items() if name not in (*own, "own")}
    with ProcessGroup() as group:
        if follow not in (False, True):
            raise ValueError(f"follow must be True or False, got {follow!r}")
        if pull is None:
            options["pull"] = history.PULL if follow else 0.0
        recipe = Recipe(Choices(**options), bool(follow))
        if progress is not None and not callable(progress):
            raise ValueError(f"progress must be a function of (done, total), got {progress!r}")
        local = LocalSurfaces(surfaces, reader, *((0, 1) if follow else (group.rank, group.size)))
        file = TableFile(out, recipe.columns) if out is not None and group.rank == 0 else None
        recipe.adopt_released_label(group.all_gather(file.labels() if file else [])[0])
        fits = file.fits(recipe.label) if file else []
        saved = {row["key"]: row for row in fits if recipe.is_finished(row)}
        calls, tables = zip(*group.all_gather([[recipe.label, local.count], saved]), strict=True)
        if any(call != calls[0] for call in calls):
            raise ValueError(
                f"every process must pass the same options and number of surfaces, got {calls}"
            )

        if follow and group.size > 1:
            warnings.warn(
                f"follow=True (--follow) is sequential: process 0 fits every day, and the other "
                f"{group.size - 1} wait for its table.",
                stacklevel=2,
            )
        idle = follow and group.rank > 0
        work = iter(()) if idle else (history.work if follow else _work)(local, recipe, tables[0])

        finished: dict[Position, FitRow] = {}
        done = 0
        for new, total in group.results(work, lambda: 0 if idle else local.total):
            finished |= {(source, day): row for (source, day), row in new}
            if file:
                file.append(row for _, row in new)
            done += len(new)
            if progress is not None and new:
                progress(done, total)
        rows = [finished[position] for position in sorted(finished)]
        if file:
            file.finish(rows)
    _warn(rows)
    return fit_table.frame(rows, recipe.columns)


def _work(
    local: LocalSurfaces, recipe: Recipe, saved: Mapping[str, FitRow]
) -> Iterator[list[tuple[Position, FitRow]]]:
    """This process's rows, as they finish. A task waits for a full batch of its own shape."""
    waiting: dict[Any, dict[Position, Task]] = {}
    for position, (name, date, read) in local:
        try:
            quotes = read()
            name = quotes.name
            target, key = recipe.target(quotes)
            task = None if key in saved else recipe.task(target, key)
        except Exception as error:
            yield [(position, recipe.failure(name, date, error))]
            continue
        if task is None:
            yield [(position, saved[key])]
            continue
        batch = waiting.setdefault(task.shape, {})
        batch[position] = task
        yield from (
            _fit(waiting.pop(task.shape), recipe) if len(batch) == recipe.batch_size else [[]]
        )
    for batch in waiting.values():
        yield from _fit(batch, recipe)


def _fit(batch: dict[Position, Task], recipe: Recipe) -> Iterator[list[tuple[Position, FitRow]]]:
    for position, row in zip(batch, recipe.fit(list(batch.values())), strict=True):
        yield [(position, row)]


def _warn(rows: list[FitRow]) -> None:
    if bad := [row for row in rows if row["status"] != "ok"]:
        failed = sum(row["status"] == "failed" for row in bad)
        warnings.warn(
            f"Of {len(rows)} surfaces, {failed} failed and {len(bad) - failed} are doubtful: see "
            f"the columns status and message. The first: {bad[0]['message']}",
            stacklevel=3,
        )
