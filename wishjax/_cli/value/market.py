"""The MARKET of `wishjax value`: a saved snapshot, or quotes that are still to be fitted."""

from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._calibration.fit import Fit
from ..._contracts.quoted_market import snapshot_of
from ..._contracts.snapshot import Snapshot
from ..._io import model_files
from ..._io.quotes.reader import read_quotes
from ..._market.quotes import Quotes
from ..._models.volatility import WishartSV
from ..calibrate import fitting, settings
from ..common import flags
from ..common.terminal import Screen

# Flags of `calibrate` that choose the model, so that `--auto` is not wanted
_CHOICES = "auto", "d", "jumps", "state_jumps", "clock", "start", "freeze"
_OF_MODEL = (
    *_CHOICES,
    "bound",
    "pull",
    "starts",
    "seed",
    "max_steps",
    "error",
    "weights",
    "optimizer",
)


class Source(NamedTuple):
    """A market that has been read.

    Attributes:
        snapshot: Its date, spot and curves. Until quotes are fitted, the model is a stand-in.
        quotes: The quotes to fit, if it is no saved snapshot.
        options: The keywords of `calibrate`.
    """

    snapshot: Snapshot
    quotes: Quotes | None = None
    options: dict[str, Any] | None = None


def read(arguments: dict[str, Any]) -> Source:
    if model_files.is_model_file(arguments["market"]):
        reason = f"needs quotes, and {arguments['market']} is a saved snapshot"
        flags.refuse(
            arguments | {"vega": arguments["vega"] or None},
            ("fit_flags", "vega", "vega_paths"),
            reason,
        )
        return Source(_loaded(arguments["market"]))
    context, text = arguments["context"], arguments["fit_flags"] or ""
    command = context.parent.command.get_command(context, "calibrate")
    plain, own = flags.parsed(command, "--fit-flags", text)
    others = own.keys() - {*settings.QUOTES, *_OF_MODEL}
    flags.refuse(own, sorted(others), "cannot go in --fit-flags, which reads and fits one surface")
    own |= {} if own.keys() & set(_CHOICES) else {"auto": True}
    try:
        quotes = read_quotes(arguments["market"], **flags.given(own, settings.QUOTES))
    except ValueError as error:
        hint = ". Flags for MARKET go in --fit-flags '...'" if "--" in str(error) else ""
        raise ValueError(f"{error}{hint}") from None
    stand_in = WishartSV.from_heston(0.04, 1.0, 0.04, 0.5, 0.0)
    return Source(snapshot_of(stand_in, quotes), quotes, settings.fit_options(plain | own))


def fitted(source: Source, screen: Screen) -> Fit | None:
    if source.quotes is None or source.options is None:
        return None
    screen.say(str(source.quotes))
    fit = fitting.with_progress(source.quotes, source.options, screen)
    for warning in fit.warnings:
        screen.warn(warning)
    if not fit.converged:
        screen.warn("the fit has not converged; try --fit-flags with --max-steps or --starts")
    return fit


def _loaded(path: Path) -> Snapshot:
    found = model_files.load(path)
    if not isinstance(found, Snapshot):
        raise ValueError(
            f"{path} holds a model with no date, spot or curves. Save one with those by "
            "wishjax calibrate --snapshot FILE.json"
        )
    return jax.tree.map(lambda x: jax.device_put(np.asarray(x, np.float64)), found)
