"""The flags of `wishjax demo`."""

from pathlib import Path
from typing import Annotated

from . import flags, outputs, terminal


def demo(
    out: Annotated[Path | None, flags.output("Save the model.", metavar="MODEL.json")] = None,
    report: flags.Report = None,
    json: flags.Json = False,
    baseline: flags.Baseline = True,
    seed: flags.Seed = 0,
) -> None:
    """Fit a synthetic surface, made from known parameters and noise."""
    arguments = dict(locals())
    with terminal.session(json) as screen:
        outputs.check(arguments, [])
        from .synthetic import run

        run(arguments, screen)
