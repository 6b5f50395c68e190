"""`jax.jit` for the large programs that a user's first answer waits for."""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import jax

from .._xla import tracing
from .._xla.options import compiler_options as compiler_options

Result = TypeVar("Result")

# Python runs one thread at a time. If threads trace one after the other, and not interleaved, the
# first program reaches the compiler sooner.
TRACING = threading.RLock()
# `setup` puts `program_files.find` here.
find_on_disk: Callable[..., Callable[..., Any] | None] | None = None


def program(f: Callable[..., Result], *, one_core: bool = False) -> Callable[..., Result]:
    """`jax.jit(f)`, compiled with our own options, and kept on disk after `setup`.

    `f` is a function at the top level of a module, and depends on its arguments alone. JAX takes
    options for the compiler only outside all other traces, so inside one this is plain `jit`.
    """
    plain = jax.jit(f)

    @functools.wraps(f)
    def traced_alone(*arguments: Any) -> Result:
        with TRACING:
            return f(*arguments)

    @functools.cache
    def with_options() -> Callable[..., Result]:
        return jax.jit(traced_alone, compiler_options=compiler_options(one_core))

    @functools.wraps(f)
    def call(*arguments: Any) -> Result:
        disabled = jax.config.jax_disable_jit  # pyright: ignore[reportAttributeAccessIssue]
        if disabled or tracing.is_traced(arguments) or tracing.is_staging():
            return plain(*arguments)
        kept = find_on_disk and find_on_disk(f, arguments, one_core)
        return (kept or with_options())(*arguments)

    return call


def small_program(f: Callable[..., Result]) -> Callable[..., Result]:
    """A `program` that runs for about a millisecond at most, on one core."""
    return program(f, one_core=True)
