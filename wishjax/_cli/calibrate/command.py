"""The flags of `wishjax calibrate`."""

import re
from pathlib import Path
from typing import Annotated, Literal

import typer

from ..common import flags, terminal
from ..common.flags import curves, filters, joint, many, market, model, output, search, spelling


def _limit(text: str) -> object:
    return filters(text, metavar="X")


def _sizes(text: str | None) -> str | None:
    if text is not None and not re.fullmatch(r"\s*[+-]?\d+(\s*[+,]\s*\d+)*\s*", text):
        raise typer.BadParameter(f"must be a size such as 2, or a sum such as 2+1, got {text!r}")
    return text


def calibrate(
    context: typer.Context,
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE", help="Quotes or yields: CSV, Excel, Parquet or JSON."),
    ],
    out: Annotated[
        Path | None,
        output("Save the model as JSON; for many surfaces, a resumable CSV table.", metavar="FILE"),
    ] = None,
    snapshot: flags.Snapshot = None,
    report: flags.Report = None,
    json: flags.Json = False,
    list_dropped: Annotated[
        bool | None, output("List the dropped quotes by line.", "--list-dropped")
    ] = None,
    uncertainty: Annotated[
        bool | None, output("Give the parameters' standard errors.", "--uncertainty")
    ] = None,
    auto: Annotated[
        bool | None, model("Fit the best true process that the quotes can carry.", "--auto")
    ] = None,
    gindikin: Annotated[
        bool, model("Keep alpha >= d - 1, so that a process stands behind the prices.")
    ] = True,
    jumps: Annotated[bool | None, model("Add price jumps at a constant rate.", "--jumps")] = None,
    state_jumps: Annotated[
        bool | None, model("Add jumps at a rate that moves with the factors.", "--state-jumps")
    ] = None,
    d: Annotated[
        str | None,
        model(
            "Size of the factor matrix: 2 by default. 2+1 is a sum of two parts.",
            "--d",
            "-d",
            metavar="N[+N]",
            callback=_sizes,
        ),
    ] = None,
    clock: Annotated[
        bool | None, model("Let time run faster or slower between expiries.", "--clock")
    ] = None,
    part_clocks: Annotated[
        bool | None, model("Give each part, and the jumps, its own clock.", "--part-clocks")
    ] = None,
    freeze: Annotated[
        list[str] | None,
        model("Hold a parameter at a value, or at that of --start.", metavar="NAME[=VALUE]"),
    ] = None,
    bound: Annotated[
        list[str] | None,
        model("Keep a parameter in a range. Either end may be empty.", metavar="NAME=LOW:HIGH"),
    ] = None,
    baseline: flags.Baseline = True,
    vix: Annotated[
        Path | None, joint("Fit these VIX options and their futures too.", metavar="FILE")
    ] = None,
    vix_flags: Annotated[
        str | None, joint("How to read that file, as in '--sheet VIX'.", metavar="FLAGS")
    ] = None,
    pairs: Annotated[
        bool | None,
        joint("Fit one model to currency pairs. FILE may be EURUSD=FILE.", "--pairs/--no-pairs"),
    ] = None,
    pair: Annotated[
        list[str] | None,
        joint("Save the model of one pair, in FILE or as --out.", metavar="EURJPY[=FILE]"),
    ] = None,
    assets: Annotated[
        bool | None, joint("Fit the correlation model, with one FILE an asset.", "--assets")
    ] = None,
    correlation: Annotated[
        list[str] | None,
        joint("With --assets, the correlation today or over a term.", metavar="[1Y=]VALUE"),
    ] = None,
    market_weight: Annotated[
        list[str] | None,
        joint("Weigh options, vix, futures, a pair or an asset's number.", metavar="NAME=X"),
    ] = None,
    start: Annotated[Path | None, search("Start from a saved model.", metavar="MODEL.json")] = None,
    pull: Annotated[
        float | None, search("How firmly to stay near the start, in vol points.", metavar="X")
    ] = None,
    starts: Annotated[
        int | None, search("How many random starts. Beside --start, none by default.", metavar="N")
    ] = None,
    seed: flags.Seed = 0,
    max_steps: Annotated[
        int | None, search("The most steps in one run.", min=1, metavar="N")
    ] = None,
    error: Annotated[Literal["vol", "price"], search("The error to minimise.")] = "vol",
    weights: Annotated[
        Literal["spread"] | None, search("Weigh each quote by its bid-ask spread.")
    ] = None,
    robust: Annotated[
        bool | None,
        search("Ignore quotes that look like errors, as --auto does.", "--robust/--no-robust"),
    ] = None,
    whole_chain: Annotated[
        bool | None,
        search("Fit short expiries and far strikes too, the far ones lightly.", "--whole-chain"),
    ] = None,
    optimizer: Annotated[
        Literal["lm", "lbfgs", "adam"], search("Levenberg-Marquardt, or one of optax's.")
    ] = "lm",
    quote_date: Annotated[
        str | None,
        market("The day to read, or a missing one.", "--quote-date", "--date", metavar="DATE"),
    ] = None,
    underlying: Annotated[
        str | None, market("Which underlying or series to read.", metavar="NAME")
    ] = None,
    expiry: Annotated[str | None, market("The expiry of a file with none.", metavar="DATE")] = None,
    spot: flags.Spot = None,
    rate: flags.Rate = None,
    dividend: flags.Dividend = None,
    parity: Annotated[
        bool | None, market("Take forwards from put-call parity (default).", "--parity/--no-parity")
    ] = None,
    moneyness: Annotated[
        Literal["spot", "forward"] | None, market("What the file's moneyness is of.")
    ] = None,
    exercise: Annotated[
        Literal["american", "european"] | None, market("The options' style, if in doubt.")
    ] = None,
    delta: Annotated[
        Literal["spot", "forward", "spot-adjusted", "forward-adjusted"] | None,
        market("The deltas of a table by delta; adjusted is premium-adjusted.", metavar="KIND"),
    ] = None,
    atm: Annotated[
        Literal["delta-neutral", "forward"] | None, market("Its at-the-money strike.")
    ] = None,
    min_maturity: Annotated[float | None, _limit("In years. For chains, 7 days.")] = None,
    max_maturity: Annotated[float | None, _limit("In years.")] = None,
    min_moneyness: Annotated[float | None, _limit("Lowest strike over forward.")] = None,
    max_moneyness: Annotated[float | None, _limit("Highest strike over forward.")] = None,
    max_deviations: Annotated[
        float | None, _limit("Standard deviations from the forward. For chains, 2.")
    ] = None,
    max_spread: Annotated[
        float | None, _limit("Bid-ask spread as a share of the vol. For chains, 0.25.")
    ] = None,
    max_age: Annotated[float | None, _limit("Days since the last trade. For chains, 10.")] = None,
    columns: flags.Columns = None,
    sheet: flags.Sheet = None,
    values: Annotated[Literal["prices", "vols"] | None, spelling("Which are the quotes.")] = None,
    option_type: Annotated[Literal["call", "put"] | None, spelling("What prices are of.")] = None,
    vol_unit: Annotated[
        Literal["decimal", "percent", "bp"] | None, spelling("Unit of vols; bp is for swaptions.")
    ] = None,
    rate_unit: flags.RateUnit = None,
    maturity_unit: flags.MaturityUnit = None,
    price_unit: Annotated[
        Literal["currency", "underlying"] | None, spelling("Unit of prices.")
    ] = None,
    strike_scale: Annotated[float | None, spelling("Divide strikes by this.", metavar="X")] = None,
    day_first: flags.DayFirst = None,
    decimal: flags.DecimalMark = None,
    encoding: flags.Encoding = None,
    curve: Annotated[
        bool | None, curves("Whether FILE is a yield curve, if in doubt.", "--curve/--no-curve")
    ] = None,
    swaptions: Annotated[
        bool | None,
        curves("Whether FILE holds swaption vols, if in doubt.", "--swaptions/--no-swaptions"),
    ] = None,
    kind: Annotated[Literal["par", "zero"] | None, curves("Par yields or zero rates.")] = None,
    frequency: Annotated[int | None, curves("Coupons a year: 2 by default.", metavar="N")] = None,
    all_dates: Annotated[bool | None, many("Fit every quote date of FILE.", "--all-dates")] = None,
    follow: Annotated[
        bool | None, many("Start each date from the fit of the one before.", "--follow")
    ] = None,
    coordinator: Annotated[
        str | None, many("Share the work: the address of process 0.", metavar="HOST:PORT")
    ] = None,
    processes: Annotated[int | None, many("How many processes.", min=1, metavar="N")] = None,
    process_id: Annotated[int | None, many("Which this is, from 0.", min=0, metavar="N")] = None,
    coordinator_bind: Annotated[
        str | None, many("Where process 0 listens, if not there.", metavar="HOST:PORT")
    ] = None,
) -> None:
    """Fit a model to option quotes, to a yield curve, or to swaptions with --rate CURVE.

    --auto gives the closest fit, and needs no other choice.

    Several files, or one with --all-dates, give a table of parameters by date. --vix, --pairs and
    --assets fit one model to several markets.
    """
    arguments = dict(locals())
    with terminal.session(json) as screen:
        arguments["columns"] = flags.roles(columns)
        if vix is None:
            flags.refuse(arguments, ["vix_flags"], "needs --vix")
        arguments["vix_flags"] = (
            flags.parsed(context.command, "--vix-flags", vix_flags)[1] if vix_flags else {}
        )
        from .pairs import are_joint

        arguments["joint"] = are_joint(arguments, screen)
        if all_dates or (len(files) > 1 and not assets and not arguments["joint"]):
            reason = "applies to one fit, not to a table of many surfaces"
            flags.refuse(arguments, ("vix", "market_weight", "snapshot"), reason)
            from .many import run
        else:
            from .single import run
        run(arguments, screen)
