"""The processes of a `jax.distributed` run, or the one process of an ordinary run.

They need no shared disk. Each works at its own pace, and they exchange results by all-gathers.
"""

import contextlib
import functools
import json
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Self

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._numerics.rows import bucket
from .._xla.distributed import barrier

# A longer interval loses more work if the run is killed. A shorter one waits more for the others.
_SECONDS_BETWEEN_GATHERS = 10.0


class ProcessGroup:
    """A context in which an error in one process is raised in all, so that none waits for ever."""

    def __init__(self) -> None:
        self.rank, self.size = jax.process_index(), jax.process_count()
        self._in_step = True
        self._has_barrier = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None:
            self.all_gather(None)  # Another process may have failed since the last one.
        elif isinstance(error, Exception) and self.size > 1 and self._in_step:
            with contextlib.suppress(ValueError):  # The first error is the one to report.
                self._exchange({"error": f"process {self.rank} stopped: {error}"})

    def all_gather(self, value: Any) -> list[Any]:
        """Every process's value, which is anything that JSON holds."""
        if self.size == 1:
            return [value]
        # A failed all-gather leaves the processes out of step, so `__exit__` must not try another.
        self._in_step = False
        messages = self._exchange({"value": value})
        if errors := [message["error"] for message in messages if "error" in message]:
            raise ValueError(errors[0])
        self._in_step = True
        return [message["value"] for message in messages]

    def results(self, work: Iterator[list], total: Callable[[], int]) -> Iterator[tuple[list, int]]:
        """Advance `work`. After each all-gather, yield all new items and the sum of the totals."""
        finished = False
        while not finished:
            mine, until = [], time.monotonic() + (_SECONDS_BETWEEN_GATHERS if self.size > 1 else 0)
            while (items := next(work, None)) is not None:
                mine += items
                if time.monotonic() >= until:
                    break
            new, totals, ends = zip(*self.all_gather([mine, total(), items is None]), strict=True)
            finished = all(ends)
            yield [item for items in new for item in items], sum(totals)

    def _exchange(self, message: Any) -> list[Any]:
        data = json.dumps(message).encode()
        try:
            self._wait_for_all()
            width = bucket(int(_gather(np.array([len(data)], np.int32)).max()), 8, 2**14)
            padded = _gather(np.frombuffer(data.ljust(width), "u1"))
        except jax.errors.JaxRuntimeError as error:
            raise ValueError(
                f"process {self.rank} lost touch with another, which has died or is too far "
                f"behind. The rows saved so far are kept, and the same call resumes. ({error})"
            ) from error
        return [json.loads(row.tobytes()) for row in padded]

    def _wait_for_all(self) -> None:
        """A collective gives up on a process that is late, so all meet at a barrier first."""
        if self._has_barrier and not barrier():
            self._has_barrier = False
            warnings.warn(
                f"JAX {jax.__version__} has no barrier that wishjax can use. The run goes on, but "
                "stops if one process keeps the others waiting past the collectives' time limit.",
                stacklevel=2,
            )


def _gather(mine: np.ndarray) -> np.ndarray:
    """Every process's array. `process_allgather` would need equal device counts."""
    sharding, gather = _gatherer()
    spread = jax.make_array_from_process_local_data(sharding, mine[None])
    return np.asarray(gather(spread).addressable_data(0))


@functools.cache
def _gatherer() -> tuple[NamedSharding, Callable[[jax.Array], jax.Array]]:
    first = [jax.local_devices(process_index=i)[0] for i in range(jax.process_count())]
    mesh = Mesh(np.array(first), "process")
    gather = jax.jit(lambda x: x, out_shardings=NamedSharding(mesh, PartitionSpec()))
    return NamedSharding(mesh, PartitionSpec("process")), gather
