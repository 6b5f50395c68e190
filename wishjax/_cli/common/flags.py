"""Flags that several commands share, and the reading of flags that hold lists."""

import shlex
from pathlib import Path
from typing import Annotated, Any, Literal

import typer


def _panel(title: str) -> Any:
    def option(text: str, *names: str, **settings: Any) -> Any:
        return typer.Option(*names, help=text, rich_help_panel=title, **settings)

    return option


output = _panel("Output")
model = _panel("Model")
joint = _panel("Several markets")
search = _panel("Search")
market = _panel("Market")
filters = _panel("Filters (0 or inf turns one off)")
spelling = _panel("How the file is written")
curves = _panel("Yield curves")
many = _panel("Many surfaces")
simulation = _panel("Simulation")

Json = Annotated[bool, output("Print one JSON object; all else goes to standard error.", "--json")]
Report = Annotated[Path | None, output("Write a self-contained report.", metavar="FILE.html")]
Snapshot = Annotated[
    Path | None, output("Save the model with its date, spot and curves.", metavar="FILE.json")
]
Seed = Annotated[int, search("Seed of the random numbers.", min=0, metavar="N")]
Baseline = Annotated[bool, model("Fit d = 1 (Heston, or CIR for a curve) too, to compare.")]

Spot = Annotated[float | None, market("Price of the underlying.", metavar="X")]
Rate = Annotated[
    str | None, market("Continuous interest rate (0.04 or 4%), or a curve.", metavar="X|FILE")
]
Dividend = Annotated[str | None, market("Continuous dividend yield, likewise.", metavar="X|FILE")]

Columns = Annotated[
    list[str] | None,
    spelling("The role of a column, as in Basis=strike or '#3=days'.", metavar="HEADER=ROLE"),
]
Sheet = Annotated[str | None, spelling("The sheet of a workbook.", metavar="NAME")]
RateUnit = Annotated[Literal["decimal", "percent"] | None, spelling("Unit of the file's rates.")]
MaturityUnit = Annotated[
    Literal["days", "weeks", "months", "years"] | None, spelling("Unit of bare maturities.")
]
DayFirst = Annotated[
    bool | None,
    spelling("Whether 01/02/2024 is the first of February.", "--day-first/--no-day-first"),
]
DecimalMark = Annotated[Literal[".", ","] | None, spelling("The decimal mark.")]
Encoding = Annotated[str | None, spelling("The text encoding.", metavar="NAME")]
SPELLING = "columns", "sheet", "rate_unit", "maturity_unit", "day_first", "decimal", "encoding"


def name(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def given(values: dict[str, Any], keywords: Any) -> dict[str, Any]:
    """Those of the keywords that the user passed."""
    return {k: values[k] for k in keywords if values.get(k) is not None and values[k] != []}


def refuse(values: dict[str, Any], keywords: Any, reason: str) -> None:
    """A flag that would have no effect is an error, lest the user rely on it."""
    for keyword in given(values, keywords):
        raise ValueError(f"{name(keyword)} {reason}")


def pair_files(texts: list[str] | None) -> list[tuple[str, Path | None]]:
    """The name in each `--pair`, and its file if it has one."""
    parts = (text.partition("=") for text in texts or ())
    return [(pair, Path(path) if equals else None) for pair, equals, path in parts]


def roles(texts: list[str] | None) -> dict[str, str] | None:
    """The mapping that `--columns` spells. It may be repeated, or join its pairs by commas."""
    found = {}
    for text in texts or ():
        pairs = text.split(",")
        for pair in pairs if all("=" in pair for pair in pairs) else [text]:
            header, _, role = pair.rpartition("=")
            if not header.strip() or not role.strip():
                raise ValueError(f"--columns must be HEADER=ROLE, as in Basis=strike, got {pair!r}")
            found[header.strip()] = role.strip()
    return found or None


def parsed(command: Any, flag: str, text: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The defaults of `calibrate`, and the values of its flags that `flag` holds in `text`."""
    try:
        given = shlex.split(text)
    except ValueError as error:
        raise ValueError(f"{flag} cannot be split into words ({error}): {text}") from None
    plain, own = (
        command.make_context(f"calibrate {flag}", ["FILE", *words]).params for words in ([], given)
    )
    found = {keyword: value for keyword, value in own.items() if value != plain[keyword]}
    if "files" in found:
        raise ValueError(f"{flag} takes flags, as in '--sheet NAME', got {text!r}")
    return plain, found | ({"columns": roles(found["columns"])} if "columns" in found else {})
