"""Multiple starts by successive halving, for a batch of problems at once."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ..._runtime.threads import in_parallel
from .run import HISTORY, Run


class Race(NamedTuple):
    """Heats, each as the share of the starts that is still in and the steps that each gets.

    The best start then runs to the end, for at most `final` steps.
    """

    on_sample: tuple[tuple[float, int], ...] = ((1.0, 20), (1 / 3, 50))
    on_all: tuple[tuple[float, int], ...] = ()
    final: int = 400

    def final_steps(self, effort: int, max_steps: int | None) -> int:
        return self.final * effort if max_steps is None else max_steps


# A challenger wins only if its loss is below this share of the best other start's.
_CLEAR_WIN = 0.8

# A run from each point, within its budget of steps. Those with no budget need not be run.
Descend = Callable[
    [Float[np.ndarray, "problems starts size"], Int[np.ndarray, "problems starts"]], Run
]
# Called with the runs done, their total, and the best root mean squared error so far
Progress = Callable[[int, int, float], None]


class Stage(NamedTuple):
    """Heats on one loss for each problem in the batch."""

    descend: Descend
    rounds: tuple[tuple[int, int], ...]  # How many of the best points go on, and for how long
    on_sample: bool = False


@dataclasses.dataclass
class Candidate:
    x: np.ndarray
    challenger: bool = False
    loss: float = math.inf
    misfit: float = math.inf
    grams: np.ndarray | None = None  # See `Run`.
    converged: bool = False
    history: tuple[float, ...] = ()

    def record(self, run: Run) -> None:
        """Move to where a run from this point ended."""
        self.x, self.converged = np.asarray(run.x), bool(run.converged)
        self.loss, self.misfit = float(run.loss), float(run.misfit)
        self.grams = np.asarray(run.grams)
        self.history += tuple(run.history[: min(run.steps, HISTORY)].tolist())

    def freedom(self) -> float:
        """How many parameters the data determine, in effect, or NaN if the optimiser does not tell.

        It is the trace of the hat matrix. A direction too flat to move the misfit does not count.
        """
        if self.grams is None or not np.isfinite(self.grams).all():
            return math.nan
        eps, (data, whole) = np.finfo(self.grams.dtype).eps, self.grams.astype(float)
        ridge = 1e-4 * self.loss + 1e3 * eps * (1 + whole.max())
        return float(np.trace(np.linalg.solve(whole + ridge * np.eye(len(whole)), data)))


def stages(
    race: Race,
    full: Descend,
    sample: Descend | None,
    starts: int,
    effort: int,
    max_steps: int | None,
) -> list[Stage]:
    """Several starts compete on the sample, where there is one. The winner is fitted to all."""
    final = race.final_steps(effort, max_steps)
    if starts == 1:
        return [Stage(full, ((1, final),))]
    early, late = (
        [(math.ceil(share * starts), min(budget * effort, final)) for share, budget in heats]
        for heats in (race.on_sample, race.on_all)
    )
    if sample is None:
        return [Stage(full, (*early, *late, (1, final)))]
    # Where only one start goes on to all the data, it first converges on the sample.
    early += [] if late else [(1, final)]
    return [Stage(sample, tuple(early), on_sample=True), Stage(full, (*late, (1, final)))]


def search(
    plan: list[Stage],
    starts: Float[np.ndarray, "problems starts size"],
    challengers: int,
    workers: int,
    whole_heats: bool,
    progress: Progress | None,
    rmse: Callable[[float], float],
) -> tuple[list[Candidate], np.ndarray]:
    """The best candidate for each problem, and the number of steps spent on each problem.

    The last starts of a single problem may be `challengers`. They take no other start's place in a
    heat, so unless one wins clearly the result is the same as without them.
    A call of `descend` gets one start of each problem, or with `whole_heats` all that are still in.
    """
    first = starts.shape[1] - challengers
    pools = [[Candidate(x, i >= first) for i, x in enumerate(points)] for points in starts]
    steps = np.zeros(len(pools), int)
    done, total = 0, sum(count for stage in plan for count, _ in stage.rounds)
    for stage in plan:
        for number, (count, budget) in enumerate(stage.rounds):
            if done:
                pools = [_survivors(pool, count, stage.on_sample) for pool in pools]
            size = len(pools[0]) if whole_heats else 1
            batches = [[own[i : i + size] for own in pools] for i in range(0, len(pools[0]), size)]

            def advance(
                batch: list[list[Candidate]],
                stage: Stage = stage,
                fresh: bool = number == 0,
                budget: int = budget,
            ) -> Any:
                moving = np.array([[fresh or not c.converged for c in own] for own in batch])
                if not moving.any():
                    return 0
                x = np.array([[c.x for c in own] for own in batch])
                return _record(batch, stage.descend(x, np.int32(budget) * moving), moving)

            # The first run compiles the optimiser, so the other threads wait for it.
            for place, taken in enumerate(in_parallel(advance, batches, workers, alone=not done)):
                steps += taken
                if place < count:
                    done += min(size, count)
                    if progress is not None:
                        progress(done, total, rmse(min(c.misfit for c in pools[0])))
    return [_survivors(pool, 1, False)[-1] for pool in pools], steps


def _survivors(pool: list[Candidate], count: int, lenient: bool) -> list[Candidate]:
    """The best `count`, then the best challenger if it leads clearly or the heat is `lenient`."""
    ranked = sorted(pool, key=lambda c: c.loss)
    best = [c for c in ranked if not c.challenger][:count]
    challenger = [c for c in ranked if c.challenger][:1]
    return best + [c for c in challenger if lenient or c.loss < _CLEAR_WIN * best[0].loss]


def _record(
    batch: list[list[Candidate]], run: Run, moving: Bool[np.ndarray, "problems starts"]
) -> Int[np.ndarray, " problems"]:
    """Update the candidates that were to move, and count their steps."""
    for i, j in np.argwhere(moving):
        batch[i][j].record(Run(*(field[i, j] for field in run)))
    return np.where(moving, run.steps, 0).sum(1)
