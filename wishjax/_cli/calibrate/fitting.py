"""A fit under a progress display, with the one-factor fit running beside it."""

import contextlib
import dataclasses
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from ..._calibration.calibrate import calibrate
from ..._calibration.fit import Fit
from ..._calibration.targets.combined import classified
from ..._runtime.threads import beside
from ..common.terminal import Screen


def _fit(data: Any, options: dict[str, Any], screen: Screen, progress: Callable[..., None]) -> Fit:
    """A fit that holds every warning raised on the way, so that each is shown once."""
    with screen.holding_warnings() as raised:
        fit = calibrate(data, **options, progress=progress)
    return dataclasses.replace(fit, warnings=tuple(dict.fromkeys([*fit.warnings, *raised])))


def with_progress(data: Any, options: dict[str, Any], screen: Screen) -> Fit:
    kind = classified(data)[0]
    factor, unit = kind.factor, kind.unit
    unit = "% of the forward" if options.get("error") == "price" else unit
    name = "joint error" if options.get("vix") else "RMSE"
    with screen.progress("Fitting", lines=4) as show:

        def progress(done: int, total: int, best: float) -> None:
            show(done, total, f"{name} {factor * best:.4g} {unit}")

        return _fit(data, options, screen, progress)


@contextlib.contextmanager
def baseline_beside(
    data: Any, options: dict[str, Any] | None, screen: Screen
) -> Iterator[Callable[[], Fit | None]]:
    """Start the baseline, if it has options, and give a function that waits for it.

    Most of a first run is compilation, which a thread of its own moves to another core. An
    automatic fit tries Heston's model last, and so finds the baseline's optimiser compiled.
    """
    if options is None:
        yield lambda: None
        return
    abandoned = threading.Event()

    def go_on(*_: object) -> None:
        if abandoned.is_set():
            raise CancelledError

    with beside(lambda: _fit(data, options, screen, go_on)) as future:

        def wait() -> Fit | None:
            try:
                return future.result()
            except ValueError as error:
                screen.warn(f"there is no baseline: {error}")
                return None

        try:
            yield wait
        finally:
            abandoned.set()
