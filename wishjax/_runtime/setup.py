"""JAX's settings, for the command line and for programs that ask for them."""

import contextlib
import os


def setup() -> None:
    """Turn on float64, and keep compiled code on disk for later runs, as the command line does.

    Call it once, before making any model. It changes JAX's settings for the whole process.

    The code is kept in the user's cache folder, which each call trims to the 1 GiB last used. A
    folder named by `JAX_COMPILATION_CACHE_DIR` or by JAX's setting is used instead, and is not
    trimmed; an empty name turns the cache off. A folder that another user owns or can write to is
    not used, with a warning. One that cannot be written costs only time.

    It also wraps the two private functions with which JAX reads and writes its cache, so that a
    damaged entry is replaced, and every machine of a distributed run keeps its code.
    """
    # `wishjax --help` imports this module, and must not wait for JAX.
    import jax
    import platformdirs

    jax.config.update("jax_enable_x64", True)
    own = platformdirs.user_cache_path("wishjax", appauthor=False) / "jax"
    named = jax.config.jax_compilation_cache_dir  # pyright: ignore[reportAttributeAccessIssue]
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR", str(own)) if named is None else named
    # A later JAX may lack a private name that these modules use. That costs only time.
    with contextlib.suppress(ImportError, AttributeError, TypeError):
        from . import compilation_cache, programs

        compilation_cache.use(folder)
        if compilation_cache.folder_in_use() == own:
            compilation_cache.trim(own)

        from . import program_files

        programs.find_on_disk = program_files.find
