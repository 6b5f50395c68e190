"""JAX's cache of compiled code on disk, with three gaps in it closed.

JAX never replaces a damaged entry, and writes entries only in process 0 of a distributed run. It
has no setting for either, so two of its private functions are wrapped here; should they go, the
cache works as JAX made it. Its own limit on the size reads a file for every entry at each write,
and fails on entries written without the limit, so `trim` is used instead.
"""

import contextlib
import functools
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache

MAX_BYTES = 2**30
SUFFIX = "-cache"  # JAX names an entry's file by its key and this.


def use(folder: str) -> None:
    """Keep all compiled code in `folder`, or nowhere if it is empty or cannot be made."""
    jax.config.update("jax_compilation_cache_dir", _usable(folder))
    # Dozens of quick compilations add up to seconds.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.config.update("jax_persistent_cache_min_entry_size_bytes", -1)
    reset_cache()  # JAX may have opened another folder already.
    # A read-only or full cache only costs time, and a damaged entry is replaced.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    _wrap_jax()


def folder_in_use() -> Path | None:
    """The cache's folder on this machine, once `use` has been called."""
    enabled = jax.config.jax_enable_compilation_cache  # pyright: ignore[reportAttributeAccessIssue]
    return _local_folder() if _wrap_jax.cache_info().currsize and enabled else None


def trim(folder: Path) -> None:
    """Delete the entries that were used longest ago, until the rest fit in `MAX_BYTES`."""
    entries = []
    for path in folder.glob(f"*{SUFFIX}"):
        with contextlib.suppress(OSError):  # Another run may be trimming too.
            status = path.stat()
            entries.append((status.st_mtime, status.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > MAX_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()


def _usable(folder: str) -> str | None:
    if not folder or "://" in folder:
        return folder or None
    path = Path(os.path.expanduser(folder))
    try:
        # Whoever can write to the cache can run code as its user.
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return None
    return str(path)


def _local_folder() -> Path | None:
    """The cache's folder, unless it is in a cloud store."""
    folder = jax.config.jax_compilation_cache_dir  # pyright: ignore[reportAttributeAccessIssue]
    return Path(folder) if folder and "://" not in folder else None


@functools.cache
def _wrap_jax() -> None:
    with contextlib.suppress(ImportError, AttributeError):
        from jax._src import compilation_cache as cache

        cache.get_executable_and_time = _healing(cache.get_executable_and_time)
    with contextlib.suppress(ImportError, AttributeError):
        from jax._src import compilation_cache as cache
        from jax._src import compiler

        compiler._cache_write = _in_all_processes(
            compiler._cache_write, cache.put_executable_and_time
        )


def _healing(read: Callable[..., Any]) -> Callable[..., Any]:
    """JAX's reader, which now deletes an entry that it cannot load and dates one that it can."""

    def healing_read(cache_key: str, *arguments: Any, **keywords: Any) -> Any:
        if (folder := _local_folder()) is None:
            return read(cache_key, *arguments, **keywords)
        path = folder / f"{cache_key}{SUFFIX}"
        try:
            found = read(cache_key, *arguments, **keywords)
        except Exception:
            with contextlib.suppress(OSError):
                path.unlink()
            raise  # JAX then compiles the program and writes it anew.
        with contextlib.suppress(OSError):
            os.utime(path)  # For `trim`, since many file systems do not record reads.
        return found

    return healing_read


def _in_all_processes(write: Callable[..., Any], put: Callable[..., Any]) -> Callable[..., Any]:
    """JAX's writer, which now also writes in the processes after the first."""

    def write_here(*arguments: Any, **keywords: Any) -> None:
        if jax.process_index() == 0 or keywords or _local_folder() is None:
            write(*arguments, **keywords)
            return
        with contextlib.suppress(Exception):  # As in JAX, a failed write must not stop the run.
            # Older releases of JAX also pass the host callbacks, with which they cannot cache.
            key, seconds, name, backend, executable, *callbacks = arguments
            if not any(callbacks):
                put(key, name, executable, backend, int(seconds))

    return write_here
