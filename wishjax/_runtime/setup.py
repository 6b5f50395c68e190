"""JAX's settings, for the command line and for programs that ask for them."""

import os
from pathlib import Path


def setup() -> None:
    """Turn on float64, and keep compiled code on disk for later runs, as the command line does.

    Call it once, before making any model. It changes JAX's settings for the whole process.

    The code is kept in the user's cache folder, which each call trims to the 1 GiB last used. A
    folder named by `JAX_COMPILATION_CACHE_DIR` or by JAX's setting is used instead, and is not
    trimmed; an empty name turns the cache off. A damaged entry is compiled and written again. A
    folder that cannot be written costs only time.
    """
    # `wishjax --help` imports this module, and must not wait for JAX.
    import jax
    import platformdirs

    from . import compilation_cache

    jax.config.update("jax_enable_x64", True)
    own = str(platformdirs.user_cache_path("wishjax", appauthor=False) / "jax")
    named = jax.config.jax_compilation_cache_dir  # pyright: ignore[reportAttributeAccessIssue]
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR", own) if named is None else named
    if folder == own:
        compilation_cache.trim(Path(own))
    compilation_cache.use(folder)
