"""The one-factor fit that another fit is compared with."""

from typing import Any

from ..choices import Choices
from ..family import family
from ..targets.combined import targets

_STARTS = 4


def has_one_factor(model: Any) -> bool:
    """Whether the model is itself a baseline: one factor, with no jumps and no clock."""
    (part, clock), *others = model.components()
    return not (others or clock.maps or part.process.d > 1 or getattr(part, "jumps", None))


def warnings(baseline: Any) -> list[str]:
    """Its warnings, less those about the quotes and where it misses them, as it is bound to."""
    return [text for text in baseline.warnings if text not in baseline.findings.warnings]


def options(data: Any, choices: Choices) -> dict[str, Any] | None:
    """The keywords of `calibrate` for the baseline, or `None` if the fit has none.

    One factor is no rival for a joint fit of several markets.
    """
    found = targets(data, choices)
    if found.others or not found.main.has_baseline:
        return None
    shared = {"error": choices.error, "weights": choices.weights, "seed": choices.seed}
    shared |= {"robust": choices.resists_outliers, "whole_chain": choices.whole_chain}
    if not choices.auto:
        coordinates = family(found, choices).coordinates
        if coordinates.clock is None and has_one_factor(coordinates.template):
            return None
    return shared | {"d": 1, "starts": _STARTS}
