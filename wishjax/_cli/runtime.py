"""JAX's settings for the command line."""

import os
import warnings
from pathlib import Path


def configure() -> None:
    """Turn on float64, and keep compiled code for the next run where there is room for it."""
    import jax
    import platformdirs

    jax.config.update("jax_enable_x64", True)
    default = str(platformdirs.user_cache_path("wishjax", appauthor=False) / "jax")
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR", default)
    jax.config.update("jax_compilation_cache_dir", _usable(folder))
    # Dozens of quick compilations add up to seconds.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.config.update("jax_persistent_cache_min_entry_size_bytes", -1)
    # A read-only or full cache only costs time.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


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
