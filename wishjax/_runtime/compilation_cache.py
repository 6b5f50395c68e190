"""JAX's cache of compiled code on disk, with three gaps in it closed.

JAX never replaces a damaged entry, and in a distributed run only process 0 writes entries. It has
no setting for either, so `use` wraps two of its private functions for the whole process, if they
exist. JAX's limit on the cache's size reads a file for every entry at each write, and fails on
entries written without the limit, so `trim` is used instead.
"""

import contextlib
import functools
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

MAX_BYTES = 2**30
SUFFIX = "-cache"  # JAX names an entry's file by its key and this.

_checked: set[str] = set()  # The folders that `use` has found to be the user's alone


def use(folder: str) -> None:
    """Keep all compiled code in `folder`, or nowhere if it is empty, unsafe or cannot be made."""
    jax.config.update("jax_compilation_cache_dir", _usable(folder))
    # Dozens of quick compilations add up to seconds.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.config.update("jax_persistent_cache_min_entry_size_bytes", -1)
    if "JAX_PERSISTENT_CACHE_ENABLE_XLA_CACHES" not in os.environ:
        # On a GPU, XLA would write its own caches into the folder, and abort if it could not.
        jax.config.update("jax_persistent_cache_enable_xla_caches", "none")
    with contextlib.suppress(ImportError):
        from jax.experimental.compilation_cache.compilation_cache import reset_cache

        reset_cache()  # JAX may have opened another folder already.
    # A read-only or full cache only costs time, and a damaged entry is replaced.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    _wrap_jax()


def folder_in_use() -> Path | None:
    """The cache's folder, if it is on this machine and `use` has accepted it."""
    enabled = jax.config.jax_enable_compilation_cache  # pyright: ignore[reportAttributeAccessIssue]
    folder = jax.config.jax_compilation_cache_dir  # pyright: ignore[reportAttributeAccessIssue]
    return Path(folder) if enabled and folder in _checked else None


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
    folder = folder.removeprefix("file://")
    if not folder or "://" in folder:  # A cloud store has its own rules of access.
        return folder or None
    path = Path(os.path.abspath(os.path.expanduser(folder)))
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
    except OSError:
        return None
    # Windows has neither owners' numbers nor these bits.
    if os.name == "posix" and (status.st_uid != os.geteuid() or status.st_mode & 0o022):
        fault = (
            "others can write to it" if status.st_uid == os.geteuid() else "another user owns it"
        )
        warnings.warn(
            f"The cache folder {path} is not used, because {fault}. It holds executable code, so "
            "whoever can write there could run code as you. Set JAX_COMPILATION_CACHE_DIR to a "
            "new folder, or to one that you alone can write to (chmod 700).",
            stacklevel=4,
        )
        return None
    _checked.add(str(path))
    return str(path)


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
    """Make JAX's reader delete an entry that it cannot load, and note when each was last used."""

    def healing_read(cache_key: str, *arguments: Any, **keywords: Any) -> Any:
        if (folder := folder_in_use()) is None:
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
    """Make JAX's writer write in every process of a distributed run."""

    def write_here(*arguments: Any, **keywords: Any) -> None:
        if jax.process_index() == 0 or keywords or folder_in_use() is None:
            write(*arguments, **keywords)
            return
        with contextlib.suppress(Exception):  # As in JAX, a failed write must not stop the run.
            # Older releases of JAX also pass the host callbacks, with which they cannot cache.
            key, seconds, name, backend, executable, *callbacks = arguments
            if not any(callbacks):
                put(key, name, executable, backend, int(seconds))

    return write_here
