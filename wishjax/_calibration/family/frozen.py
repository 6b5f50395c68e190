"""The parameters that a user holds fixed."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..._numerics.parameters import Values
from . import limits
from .limits import CLOCK


def frozen_values(
    frozen: Any, values: Values, started: Values, clocked: bool, clocks: list[Any], dtype: np.dtype
) -> Values:
    """The values to hold. For a frozen clock, that is the list of the start's `clocks`."""
    if not isinstance(frozen, Iterable | None):
        raise ValueError(
            f"frozen must be names, or a mapping from names to values, got {frozen!r:.40}"
        )
    listed = [frozen] if isinstance(frozen, str) else list(frozen or ())
    given = frozen if isinstance(frozen, Mapping) else dict.fromkeys(listed)
    started = started | ({CLOCK: clocks} if clocks else {})
    fixed = {}
    # A part's own name comes last, and so wins over the bare one.
    for wanted in sorted(listed, key=lambda name: "." in str(name)):
        known = CLOCK if clocked and wanted in ("times", "readings") else wanted
        for name in limits.matching([*values, *[CLOCK] * clocked], known, "frozen"):
            if given[wanted] is not None and name != CLOCK:
                fixed[name] = limits.entries(
                    f"frozen {name}", given[wanted], values[name].shape, dtype
                )
            elif given[wanted] is None and name in started:
                fixed[name] = started[name]
            elif name == CLOCK:
                raise ValueError("a frozen clock takes its times and readings from a Clocked start")
            else:
                raise ValueError(
                    f"frozen names {wanted} but nothing gives its value: "
                    f"pass start=, or frozen={{{wanted!r}: value}}"
                )
    return fixed
