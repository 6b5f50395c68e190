"""The suite's time is compile time, and its arrays are small, so XLA is told to compile quickly.

It all hangs on JAX's flag `jax_disable_most_optimizations`. With the flag off, new compilations
give the machine code that users get: `test_optimised.py` checks that code.
"""

import contextlib
import functools

import jax
from jax._src import compiler

from wishjax._xla.options import known_options

FLAG = "jax_disable_most_optimizations"
# The older code generator, in one piece, takes under half the time of the default.
OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_parallel_codegen_split_count": 1}


def turn_on():
    """Not by `XLA_FLAGS`, which no test could turn off, and which aborts on an unknown flag."""
    jax.config.update(FLAG, True)
    original = compiler.get_compile_options

    def get_compile_options(*arguments, env_options_overrides=None, **keywords):
        if jax.config.read(FLAG) and not env_options_overrides:
            env_options_overrides = _known_options()
        return original(*arguments, env_options_overrides=env_options_overrides, **keywords)

    compiler.get_compile_options = get_compile_options


@contextlib.contextmanager
def turned_off():
    """JAX's caches in memory ignore the flag, so they are emptied. Its cache on disk heeds it.

    The optimised code stays in them afterwards, which does no harm.
    """
    before = jax.config.read(FLAG)
    jax.config.update(FLAG, False)
    jax.clear_caches()
    try:
        yield
    finally:
        jax.config.update(FLAG, before)


@functools.cache
def _known_options():
    return known_options(OPTIONS)
