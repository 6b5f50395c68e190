"""The entry point.

This module and the commands' signatures import neither JAX nor pandas, so that `--help` answers at
once. Each command imports its work when it runs.
"""

import atexit
import gc
from typing import Annotated

import typer

from .calibrate.command import calibrate
from .demo import demo
from .price.command import price
from .value.command import value

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (demo, calibrate, price, value):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"wishjax {version('wishjax')}")
        raise typer.Exit


@app.callback()
def wishjax(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Fit Wishart models to option quotes and yield curves, and price with them."""


def main() -> None:
    # Importing and tracing make millions of objects that last. Searching them for garbage, over and
    # over and once more at exit, would take a quarter of a short run.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    app(prog_name="wishjax")
