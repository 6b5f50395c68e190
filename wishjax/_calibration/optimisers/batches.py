"""Many runs of an optimiser in one program: the starts of a heat, for problems of one shape.

The problems are spread over devices. An accelerator takes its runs in lockstep, under `vmap`, since
one run is too small to fill it. A CPU takes them in turn: in lockstep every run would last as long
as the longest.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Float, Int

from ..._numerics.rows import bucket
from ..._runtime.programs import compiler_options
from ..loss import Loss
from .run import Run
from .search import Descend

LOCKSTEP: bool | None = None  # Tests and benchmarks set this. With None, the device decides.
# The most problems, and the most runs, that one device takes in lockstep
MOST_PROBLEMS, MOST_RUNS = 32, 128
# Runs differ in length. With several in turn on each, the devices finish at about the same time.
_IN_TURN = 4
_USUAL_BYTES = 2**33  # For a device that does not tell its memory
_SPLIT = PartitionSpec("problem")


class BatchShape(NamedTuple):
    """The shape of a program. Larger batches take several calls, and smaller ones are padded."""

    mesh: Mesh
    lockstep: bool
    rows: int  # Problems on each device
    width: int  # Starts of each problem


def in_lockstep() -> bool:
    return _default_device().platform != "cpu" if LOCKSTEP is None else LOCKSTEP


def batch_size() -> int:
    """The problems in a full batch for all devices. One CPU gains nothing from more than one."""
    devices = jax.local_device_count()
    if in_lockstep():
        return MOST_PROBLEMS * devices
    return 1 if devices == 1 else _IN_TURN * devices


def together(
    solver: Any, problems: Sequence[Loss], starts: int, devices: Sequence[Any] | None = None
) -> Descend:
    """`descend` for whole heats of up to `starts` starts, by default on one device."""
    mesh = Mesh(np.array(devices or [_default_device()]), "problem")
    problems = jax.device_get(problems)

    def run(x: np.ndarray, budgets: np.ndarray) -> Run:
        shape = BatchShape(mesh, False, _IN_TURN, 1)
        if in_lockstep():
            shape = _lockstep_shape(mesh, solver, problems[0], x, starts)
        size = shape.rows * mesh.size
        parts = (slice(i, i + size) for i in range(0, len(problems), size))
        found = [_padded_runs(shape, solver, problems[p], x[p], budgets[p]) for p in parts]
        return jax.tree.map(lambda *a: np.concatenate(a), *found)

    return run


def _padded_runs(
    shape: BatchShape, solver: Any, problems: Sequence[Loss], x: np.ndarray, budgets: np.ndarray
) -> Run:
    """The runs of problems that fit in the shape. Spare slots repeat one, and get no budget."""
    # Problems go to the devices in turn, so that a short batch still reaches every device.
    order = np.arange(shape.rows * shape.mesh.size).reshape(shape.rows, -1).T.ravel()
    source, slots = np.minimum(order, len(problems) - 1), np.argsort(order)[: len(problems)]
    place = functools.partial(jax.device_put, device=NamedSharding(shape.mesh, _SPLIT))
    stacked = jax.tree.map(lambda *leaves: place(np.stack(leaves)[source]), *problems)
    count, found = x.shape[1], []
    spare = (0, 0), (0, -count % shape.width)
    x = np.pad(x[source], (*spare, (0, 0)), "edge")
    budgets = np.pad(budgets[source] * (order < len(problems))[:, None], spare)
    for i in range(0, count, shape.width):
        own = (place(a[:, i : i + shape.width]) for a in (x, budgets))
        found.append(jax.device_get(_compiled()(shape, solver, stacked, *own)))
    return jax.tree.map(lambda *a: np.concatenate(a, 1)[slots, :count], *found)


def _lockstep_shape(
    mesh: Mesh, solver: Any, problem: Loss, x: np.ndarray, starts: int
) -> BatchShape:
    """As many runs as fit in a device's memory, in one of a few shapes."""
    rows = min(bucket(math.ceil(len(x) / mesh.size), 8), MOST_PROBLEMS)
    # A single problem keeps its padded width in the last heat, which saves a compilation. With many
    # problems the padding would cost more than that.
    width = 1 if starts == 1 or (rows > 1 and x.shape[1] == 1) else 4 * math.ceil(starts / 4)
    runs, allowed = MOST_RUNS, _allowed_bytes(mesh.devices[0])
    while True:
        shape = BatchShape(mesh, True, min(rows, runs), min(width, max(runs // rows, 1)))
        runs, needed = shape.rows * shape.width, _needed_bytes(shape, solver, problem, x[0, 0])
        if needed <= allowed or runs == 1:
            return shape
        runs = max(runs // bucket(math.ceil(needed / allowed)), 1)


def _allowed_bytes(device: Any) -> int:
    """Half of the device's memory. The rest is for waiting problems, and for the user's arrays."""
    return (device.memory_stats() or {}).get("bytes_limit", _USUAL_BYTES) // 2


def _needed_bytes(shape: BatchShape, solver: Any, problem: Loss, x: np.ndarray) -> int:
    """The compiler's own count for one device. The runs then reuse this compilation."""
    rows, sharding = shape.rows * shape.mesh.size, NamedSharding(shape.mesh, _SPLIT)
    slots = jax.tree.map(
        lambda a: jax.ShapeDtypeStruct((rows, *a.shape), a.dtype, sharding=sharding),
        (problem, np.tile(x, (shape.width, 1)), np.zeros(shape.width, np.int32)),
    )
    use = _compiled().lower(shape, solver, *slots).compile().memory_analysis()
    return 0 if use is None else use.temp_size_in_bytes + use.argument_size_in_bytes


def _default_device() -> Any:
    return jax.device_put(np.int32(0)).device


@functools.cache
def _compiled() -> Any:
    """`descend_all` with the compiler options of `descend`, under which it compiles sooner."""
    return jax.jit(descend_all, static_argnums=0, compiler_options=compiler_options())


def descend_all(
    shape: BatchShape,
    solver: Any,
    problems: Loss,
    x: Float[Array, "problems width size"],
    budgets: Int[Array, "problems width"],
) -> Run:
    """A run from each point. One without a budget gives nothing of use."""

    def one(problem: Loss, x: Array, budget: Array) -> Run:
        run = jax.lax.cond(
            budget[0] > 0, lambda: solver.run(problem, x[0], budget[0]), lambda: Run.at(x[0])
        )
        return jax.tree.map(lambda a: a[None], run)

    def on_device(*slots: Any) -> Run:
        if shape.lockstep:  # The starts of a problem share its data.
            return jax.vmap(jax.vmap(solver.run, (None, 0, 0)))(*slots)
        return jax.lax.map(lambda slot: one(*slot), slots)

    spread = jax.shard_map(
        on_device, mesh=shape.mesh, in_specs=_SPLIT, out_specs=_SPLIT, check_vma=False
    )
    return spread(problems, x, budgets)
