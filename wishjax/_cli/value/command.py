"""The flags of `wishjax value`."""

from pathlib import Path
from typing import Annotated

import typer

from ..common import flags, outputs, terminal
from ..common.flags import output, simulation


def value(
    context: typer.Context,
    market: Annotated[
        Path, typer.Argument(metavar="MARKET", help="Option quotes to fit, or a saved snapshot.")
    ],
    book: Annotated[Path, typer.Argument(metavar="BOOK", help="A table with one contract a row.")],
    out: Annotated[Path | None, output("Write the results.", metavar="FILE.csv")] = None,
    report: flags.Report = None,
    json: flags.Json = False,
    snapshot: flags.Snapshot = None,
    greeks: Annotated[bool, output("Give delta, gamma and theta.")] = True,
    vega: Annotated[
        bool | None,
        output(
            "Give the vega to the quotes (default, with Greeks and quotes).", "--vega/--no-vega"
        ),
    ] = None,
    minimum_variance: Annotated[
        bool | None, output("Give the minimum-variance delta too.", "--minimum-variance")
    ] = None,
    fit_flags: Annotated[
        str | None,
        flags.model(
            "Flags of calibrate, to read and fit MARKET: '--auto' by default.", metavar="FLAGS"
        ),
    ] = None,
    paths: Annotated[
        int | None, simulation("A fixed number of paths, in place of --tolerance.", metavar="N")
    ] = None,
    tolerance: Annotated[
        float | None, simulation("The standard error to reach: 0.003 of each value.", metavar="X")
    ] = None,
    vega_paths: Annotated[
        int | None, simulation("Paths for each contract's vega.", min=256, metavar="N")
    ] = None,
    steps: Annotated[float | None, simulation("Steps a year.", metavar="N")] = None,
    watch: Annotated[
        float | None, simulation("Looks a year at barriers and early exercise: 52.", metavar="N")
    ] = None,
    seed: Annotated[int, simulation("Seed of the random numbers.", min=0, metavar="N")] = 0,
    columns: Annotated[
        list[str] | None,
        flags.spelling("The role of a column of BOOK, as in Deal=label.", metavar="HEADER=ROLE"),
    ] = None,
    sheet: flags.Sheet = None,
    day_first: flags.DayFirst = None,
    decimal: flags.DecimalMark = None,
    encoding: flags.Encoding = None,
) -> None:
    """Value a book of contracts, with its Greeks and its vega to the quotes.

    BOOK has the columns product, quantity, type, strike, expiry, and the terms that each product
    needs: see "Valuing a book" in the manual. The flags on how a file is written apply to BOOK.
    Those for MARKET go in --fit-flags.
    """
    arguments = dict(locals())
    with terminal.session(json) as screen:
        arguments["columns"] = flags.roles(columns)
        outputs.check(arguments, [market, book], table=True)
        outputs.check_csv(out)
        if not greeks:
            flags.refuse(arguments, ["minimum_variance"], "cannot go with --no-greeks")
        if paths is not None:
            flags.refuse(arguments, ["tolerance"], "has no effect beside --paths")
        from .marking import run

        run(arguments, screen)
