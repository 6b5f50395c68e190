"""`jax.jit` for the large programs that a user's first answer waits for.

JAX's cache on disk saves compiling, but finds its entries by tracing and lowering the function,
which takes longer than most fits. A program is found by its name and its arguments' types instead.
"""

import functools
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax
from jax.extend.backend import register_backend_cache

from .._xla import tracing
from . import program_files

Result = TypeVar("Result")

_CPU_OPTIONS: dict[str, Any] = {
    # The older code generator takes 60% of the time, and its kernels run about as fast.
    "xla_cpu_use_fusion_emitters": False,
    # A call of the YNNPACK library costs more than our small sums and products do.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
}
# Waking another core takes longer than a small program's kernels do.
_ONE_CORE: dict[str, Any] = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
# Python traces in one thread at a time. In turns, the first program reaches the compiler sooner.
_TRACING = threading.RLock()


def program(f: Callable[..., Result], *, one_core: bool = False) -> Callable[..., Result]:
    """`jax.jit(f)`, compiled with our own options, and kept on disk after `setup`.

    `f` is a function at the top level of a module, and depends on its arguments alone. JAX takes
    options for the compiler only outside all other traces, so inside one this is plain `jit`.
    """
    traceable = jax.jit(f)
    locks: dict[Any, threading.Lock] = {}

    @functools.wraps(f)
    def in_turn(*arguments: Any) -> Result:
        with _TRACING:
            return f(*arguments)

    @functools.cache
    def outermost() -> Callable[..., Result]:
        return jax.jit(in_turn, compiler_options=compiler_options(one_core))

    def kept(path: Path, arguments: tuple) -> Callable[..., Result]:
        if found := program_files.read(path, jax.tree.structure((arguments, {}))):
            return found
        jitted = jax.jit(program_files.renamed(f), compiler_options=compiler_options(one_core))
        with _TRACING:
            lowered = jitted.lower(*arguments)
        return program_files.write(path, lowered)

    @functools.wraps(f)
    def call(*arguments: Any) -> Result:
        leaves, structure = jax.tree.flatten(arguments)
        if not _runs_compiled(leaves):
            return traceable(*arguments)
        if (folder := program_files.folder()) is None:
            return outermost()(*arguments)
        types = tuple((x.shape, x.dtype, x.weak_type) for x in map(jax.typeof, leaves))
        key = structure, types, one_core, program_files.settings()
        with locks.setdefault(key, threading.Lock()):  # Other threads wait, and do not compile too.
            if key not in (loaded := _loaded(f)):
                path = program_files.path(folder, f, key)
                loaded[key] = outermost() if path is None else kept(path, arguments)
        return loaded[key](*arguments)

    return call


def small_program(f: Callable[..., Result]) -> Callable[..., Result]:
    """A `program` that runs for about a millisecond at most, on one core."""
    return program(f, one_core=True)


def wait_for_tracing() -> None:
    """Return once no program is being traced."""
    with _TRACING:
        return


def _runs_compiled(leaves: list[Any]) -> bool:
    """Whether `jit` would run a program now, and neither trace its function nor just call it."""
    disabled = jax.config.jax_disable_jit  # pyright: ignore[reportAttributeAccessIssue]
    return not (disabled or tracing.is_traced(*leaves) or tracing.is_staging())


@functools.cache
def _loaded(_: Callable[..., Result]) -> dict[Any, Callable[..., Result]]:
    """A function's programs in memory, which `jax.clear_caches` frees like its own."""
    return {}


register_backend_cache(_loaded, "wishjax's programs")


@functools.cache
def compiler_options(one_core: bool = False) -> dict[str, Any] | None:
    if jax.default_backend() != "cpu":
        return None
    return known_options(_CPU_OPTIONS | (_ONE_CORE if one_core else {})) or None


def known_options(options: dict[str, Any]) -> dict[str, Any]:
    """Those of the options that XLA knows. They come and go between its releases."""
    if _are_known(options):
        return options
    return {name: x for name, x in options.items() if _are_known({name: x})}


def _are_known(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: 0).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True
