"""The options of a fit, as `calibrate`, `calibrate_many` and `CalibrationLoop` take them."""

import dataclasses
import math
import numbers
from collections.abc import Iterator
from typing import Any

from .._numerics import checks

MAX_DIMENSION = 10
MAX_PARTS = 8
MAX_STARTS = 10_000


@dataclasses.dataclass(frozen=True)
class Choices:
    """`calibrate` says what each means. Those that need no data are checked here."""

    # What is fitted
    weights: Any = None
    error: Any = "vol"
    method: Any = None
    vix: Any = None
    market_weights: Any = None
    correlation: Any = None
    robust: bool | None = None
    whole_chain: bool = False
    # What may move
    auto: bool = False
    d: Any = None
    gindikin: bool = True
    jumps: Any = False
    clock: Any = False
    start: Any = None
    frozen: Any = ()
    bounds: Any = None
    pull: float = 0.0
    # The search
    optimizer: Any = None
    starts: int | None = None
    seed: int = 0
    max_steps: int | None = None

    def __post_init__(self) -> None:
        for name in ("auto", "whole_chain"):
            if getattr(self, name) not in (False, True):
                raise ValueError(f"{name} must be True or False, got {getattr(self, name)!r}")
        if self.robust not in (None, False, True):
            raise ValueError(f"robust must be True, False or None, got {self.robust!r}")
        if self.clock not in (False, True, "parts"):
            raise ValueError(f"clock must be True or False, or 'parts', got {self.clock!r}")
        if self.jumps not in (False, True, "state"):
            raise ValueError(f"jumps must be False, True or 'state', got {self.jumps!r}")
        if self.auto and not self.gindikin:
            raise ValueError(
                "auto=True (--auto) fits a true process, so it cannot go with gindikin=False "
                "(--no-gindikin)"
            )
        if not (isinstance(self.pull, numbers.Real) and 0 <= float(self.pull) < math.inf):
            raise ValueError(f"pull must be a non-negative number, got {self.pull!r}")
        checked = {
            "d": _sizes(self.d),
            "seed": checks.integer("seed", self.seed, 0, 2**63),
            "frozen": list(self.frozen) if isinstance(self.frozen, Iterator) else self.frozen,
        }
        if self.max_steps is not None:
            checked["max_steps"] = checks.integer("max_steps", self.max_steps, 1, 10**9)
        vars(self).update(checked)

    @property
    def resists_outliers(self) -> bool:
        return bool(self.auto if self.robust is None else self.robust)


def _sizes(d: Any) -> int | tuple[int, ...] | None:
    if not isinstance(d, tuple | list):
        return None if d is None else checks.integer("d", d, 1, MAX_DIMENSION)
    if not 1 <= len(d) <= MAX_PARTS:
        raise ValueError(f"d must list the sizes of 1 to {MAX_PARTS} parts, got {d!r}")
    return tuple(checks.integer("d", size, 1, MAX_DIMENSION) for size in d)
