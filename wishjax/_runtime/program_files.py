"""Compiled programs in the cache's folder, under names that need no tracing.

A stale program would give wrong numbers in silence. So a file's name is a digest of all that the
code can depend on: this package's source, the libraries' versions, the processor, JAX's and XLA's
settings, and the arguments' structure and types. Where that is not known, nothing is kept.
"""

import contextlib
import functools
import hashlib
import io
import math
import os
import pickle
import sys
import tempfile
import types
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox
import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from . import compilation_cache, installation

_LIBRARIES = equinox, jax, jaxlib, np  # What runs while a program is traced
_KNOWN = {"wishjax", "builtins", "copyreg", *(library.__name__ for library in _LIBRARIES)}
_LOGGING = (
    "jax_debug_log_modules",
    "jax_explain_cache_misses",
    "jax_log_compiles",
    "jax_logging_level",
)


def folder() -> Path | None:
    """Where programs are kept, after `setup` and for one CPU. JAX's cache serves other devices."""
    found = compilation_cache.folder_in_use()
    return found if found and jax.default_backend() == "cpu" and jax.device_count() == 1 else None


def settings() -> tuple[Any, ...]:
    """JAX's settings, less those for its logs: asking what is compiled must not compile."""
    values = dict(jax.config.values)
    for name in _LOGGING:
        values.pop(name, None)
    return (*values, *values.values())


def path(folder: Path, f: Callable[..., Any], key: Any) -> Path | None:
    """The file of a program, or `None` if it depends on code that is not covered."""
    stream = io.BytesIO()
    try:
        _least_time_to_cache()
        _KnownCode(stream).dump((_environment(), f.__module__, f.__name__, key))
    except Exception:
        return None
    digest = hashlib.sha256(stream.getvalue()).hexdigest()
    return folder / f"{f.__name__.strip('_')}-{digest}{compilation_cache.SUFFIX}"


def read(path: Path, arguments: Any) -> jax.stages.Compiled | None:
    """The program, for arguments of this structure. `None` if its file is missing or damaged."""
    try:
        code, results, uses_lapack = pickle.loads(zlib.decompress(path.read_bytes()))
        if uses_lapack:  # JAX links LAPACK when it first lowers a call of it.
            jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
        compiled = serialize_executable.deserialize_and_load(code, arguments, results)
    except Exception:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # The cache drops what was used longest ago.
    return compiled


def renamed(f: Callable[..., Any]) -> Callable[..., Any]:
    """`f` under a name that has no entry in JAX's own cache, since `write` makes none.

    Code that came from that cache would lose its kernels when it was saved again.
    """

    def kept(*arguments: Any) -> Any:
        return f(*arguments)

    kept.__name__ = f"kept_{f.__name__}"
    return kept


def write(path: Path, lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    """Compile a `renamed` function, and keep it if that can be done."""
    with _least_time_to_cache()(math.inf):
        compiled = lowered.compile()
    with contextlib.suppress(Exception):
        if installation.source_files() is None:
            return compiled
        code, _, results = serialize_executable.serialize(compiled)
        content = pickle.dumps((code, results, "@lapack_" in lowered.as_text()))
        _replace(path, zlib.compress(content, 1))
    return compiled


def _replace(path: Path, content: bytes) -> None:
    """Another process never sees half the file, and a full disk is left no scrap of it."""
    handle, name = tempfile.mkstemp(compilation_cache.SUFFIX, dir=path.parent)
    try:
        with open(handle, "wb") as file:
            file.write(content)
        os.replace(name, path)
    finally:
        Path(name).unlink(missing_ok=True)


def _least_time_to_cache() -> Any:
    """JAX's setting, in the private form that holds for one thread. `path` fails without it."""
    from jax._src.config import persistent_cache_min_compile_time_secs

    return persistent_cache_min_compile_time_secs


class _KnownCode(pickle.Pickler):
    """It refuses a user's own class or function, which may have been edited since the last run."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.fast = True  # Equal values then give equal bytes, whichever of them are one object.

    def reducer_override(self, value: Any) -> Any:
        named = value if isinstance(value, type | types.FunctionType) else type(value)
        if named.__module__.partition(".")[0] not in _KNOWN:
            raise pickle.PicklingError(named)
        return NotImplemented


@functools.cache
def _environment() -> tuple[Any, ...]:
    from jax._src.lib import xla_client  # pyright: ignore[reportPrivateImportUsage]

    source = hashlib.sha256()
    if (files := installation.source_files()) is None:
        raise LookupError("the source that runs is not the one on disk")
    for file in files:
        source.update(file.read_bytes())
    processor = xla_client.get_topology_for_devices(jax.devices()).fingerprint()
    versions = sys.version, *(library.__version__ for library in _LIBRARIES)
    return source.hexdigest(), versions, processor, os.environ.get("XLA_FLAGS")
