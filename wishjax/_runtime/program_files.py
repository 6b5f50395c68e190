"""Compiled programs in the cache's folder, which a later run loads without tracing them.

JAX's own cache finds an entry by tracing and lowering the function, which takes longer than most
fits. Here a file is named by a digest of all that its code can depend on: wishjax's code, on disk
and in memory, the libraries' versions, the processor, JAX's and XLA's settings, and the arguments'
structure and types. If any of that is unknown, the program is left to JAX's cache.
"""

import contextlib
import functools
import hashlib
import math
import os
import pickle
import sys
import tempfile
import threading
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox
import jax
import jaxlib
import numpy as np
from jax._src.config import persistent_cache_min_compile_time_secs
from jax._src.lib import xla_client  # pyright: ignore[reportPrivateImportUsage]
from jax.experimental import serialize_executable
from jax.extend.backend import register_backend_cache

from .._xla.options import compiler_options
from . import compilation_cache, installation, live_code
from .programs import TRACING

Function = Callable[..., Any]

# Left out of the digest, so that turning on JAX's logs does not compile everything again.
_LOGGING = (
    "jax_debug_log_modules",
    "jax_explain_cache_misses",
    "jax_log_compiles",
    "jax_logging_level",
)
# JAX remembers the traces of inner functions, even those made under a patch that has since ended.
# Within this context it reuses only traces that were also made within it.
_own_traces = jax.make_user_context(False)
_locks: dict[Any, threading.Lock] = {}


def find(f: Function, arguments: tuple, one_core: bool) -> Function | None:
    """`f` compiled for such arguments: from memory, from its file, or else anew and then saved.

    `None` if it cannot be kept. Only one CPU device is served; JAX's cache serves the others.
    """
    folder = compilation_cache.folder_in_use()
    if folder is None or jax.default_backend() != "cpu" or jax.device_count() > 1:
        return None
    leaves, structure = jax.tree.flatten(arguments)
    types = tuple((x.shape, x.dtype, x.weak_type) for x in map(jax.typeof, leaves))
    settings = dict(jax.config.values)
    for name in _LOGGING:
        settings.pop(name, None)
    key = f, structure, types, one_core, (*settings, *settings.values())
    with _locks.setdefault(key, threading.Lock()):  # Other threads wait, and do not compile too.
        if key not in (loaded := _loaded()):
            loaded[key] = _load(folder, key, f, arguments, one_core)
        return loaded[key]


@functools.cache
def _loaded() -> dict[Any, Function | None]:
    """The programs in memory, which `jax.clear_caches` frees like its own."""
    return {}


register_backend_cache(_loaded, "wishjax's programs")


def _load(folder: Path, key: Any, f: Function, arguments: tuple, one_core: bool) -> Function | None:
    if (digest := _digest(key)) is None:
        return None
    path = folder / f"{f.__name__.strip('_')}-{digest}{compilation_cache.SUFFIX}"
    if found := _read(path, arguments):
        return found

    # Code that came from JAX's cache loses its kernels when it is serialised again. So `f` is
    # compiled under another name, which is never entered in that cache.
    def renamed(*arguments: Any) -> Any:
        return f(*arguments)

    renamed.__name__ = f"kept_{f.__name__}"
    with TRACING, _own_traces(True):
        lowered = jax.jit(renamed, compiler_options=compiler_options(one_core)).lower(*arguments)
    with persistent_cache_min_compile_time_secs(math.inf):
        compiled = lowered.compile()
    with contextlib.suppress(Exception):  # A failed write costs only time.
        if _digest(key) == digest and installation.source_files():  # Neither changed meanwhile.
            code, _, results = serialize_executable.serialize(compiled)
            write(path, pickle.dumps((code, results, "@lapack_" in lowered.as_text())))
    return compiled


def _digest(key: Any) -> str | None:
    try:
        return live_code.digest((_environment(), key))
    except Exception:
        return None


@functools.cache
def _environment() -> tuple[Any, ...]:
    source = hashlib.sha256()
    if (files := installation.source_files()) is None:
        raise LookupError("the source on disk has changed since it was imported")
    for file in files:
        source.update(file.read_bytes())
    processor = xla_client.get_topology_for_devices(jax.devices()).fingerprint()
    versions = sys.version, *(library.__version__ for library in (equinox, jax, jaxlib, np))
    return source.hexdigest(), versions, processor, os.environ.get("XLA_FLAGS")


def _read(path: Path, arguments: tuple) -> Function | None:
    """`None` if the file is missing or damaged."""
    try:
        code, results, uses_lapack = pickle.loads(zlib.decompress(path.read_bytes()))
        if uses_lapack:  # JAX links LAPACK when it first lowers a call of it.
            jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
        structure = jax.tree.structure((arguments, {}))
        compiled = serialize_executable.deserialize_and_load(code, structure, results)
    except Exception:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # The cache is trimmed by this time.
    return compiled


def write(path: Path, content: bytes) -> None:
    """Write in one step, so that no process reads half a file, and a failure leaves none."""
    handle, name = tempfile.mkstemp(compilation_cache.SUFFIX, dir=path.parent)
    try:
        with open(handle, "wb") as file:
            file.write(zlib.compress(content, 1))
        os.replace(name, path)
    finally:
        Path(name).unlink(missing_ok=True)
