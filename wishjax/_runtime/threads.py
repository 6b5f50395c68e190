"""Threads that give each CPU core a task of its own. Our kernels are too small to split."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import jax

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_WORKERS = 8
# JAX's public settings that a `with` block can change, such as `jax.enable_x64`
_SETTINGS = [x for x in vars(jax).values() if isinstance(x, type(jax.debug_nans))]


def worker_count() -> int:
    if jax.default_backend() != "cpu":
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_WORKERS)


def in_parallel(
    f: Callable[[Item], Result], items: Sequence[Item], workers: int, *, alone: bool = False
) -> Iterator[Result]:
    """`map(f, items)`. With `alone`, the first call ends before the others begin."""
    serial = len(items) if workers == 1 or len(items) == 1 else int(alone)
    yield from map(f, items[:serial])
    if serial == len(items):
        return
    pool = ThreadPoolExecutor(workers)
    try:
        yield from pool.map(_with_these_settings(f), items[serial:])
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def beside(f: Callable[[], Result]) -> Iterator[Future[Result]]:
    """Call `f` in another thread while the block runs."""
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(_with_these_settings(f))


def _with_these_settings(f: Callable[..., Result]) -> Callable[..., Result]:
    """`f` under this thread's JAX settings, since `with jax.debug_nans()` holds in one thread."""
    values = {setting: setting.value for setting in _SETTINGS}
    disabled = jax.config.jax_disable_jit  # pyright: ignore[reportAttributeAccessIssue]

    def call(*arguments: object) -> Result:
        with jax.disable_jit(disabled), contextlib.ExitStack() as stack:
            for setting, value in values.items():
                if setting.value != value:
                    stack.enter_context(setting(value))
            return f(*arguments)

    return call
