"""What tells one optax optimiser from another, without regard to the release of JAX.

An optimiser is a pair of closures, so its hyperparameters are the values that they close over. A
library's function counts by its name. A user's own, such as a schedule, counts by its bytecode and
by the globals that it reads.
"""

import contextlib
import functools
import inspect
import sys
import types
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

_LIBRARIES = {"optax", "equinox", "jax", "jaxlib", "numpy", *sys.stdlib_module_names}


def settings(value: Any, seen: list[Any]) -> Any:
    """`value` as nested lists of text. `seen` gathers the functions and objects met so far."""
    if isinstance(value, jax.Array) and jax.numpy.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return repr(value.tolist())
    if isinstance(value, types.ModuleType):
        return value.__name__
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, Mapping):
        parts = list(value.items())
    elif isinstance(value, tuple | list):
        parts = value
    elif isinstance(value, types.CodeType):
        parts = value.co_code, value.co_consts, value.co_names
    elif isinstance(value, functools.partial):
        parts = value.func, value.args, value.keywords
    elif isinstance(value, types.MethodType):
        parts = value.__func__, value.__self__
    elif not (callable(value) or hasattr(value, "__dict__")):
        return repr(value)
    elif any(value is each for each in seen):  # A closure may lead back to its function.
        return [value is each for each in seen].index(True)
    else:
        seen.append(value)
        parts = _object_parts(value)
    return [settings(part, seen) for part in parts]


def _object_parts(value: Any) -> tuple[Any, ...]:
    """What defines a function, a class or an instance."""
    if isinstance(value, type):
        is_library = _is_library(value.__module__)
        own = {} if is_library else vars(value)
        methods = {k: x for k, x in own.items() if inspect.isfunction(x) or k[0] != "_"}
        return value.__name__, methods, () if is_library else value.__bases__
    if not inspect.isfunction(value):
        if hasattr(value, "__wrapped__"):  # As by `jax.jit`
            return (value.__wrapped__,)
        names = "__name__", "__dict__", *getattr(value, "__slots__", ())
        return type(value), *(getattr(value, name, None) for name in names)
    closure = []
    for cell in value.__closure__ or ():
        with contextlib.suppress(ValueError):  # The variable was never set.
            closure.append(cell.cell_contents)
    if _is_library(value.__globals__.get("__name__", "")):
        return value.__qualname__, closure
    names, spaces = _names(value.__code__), [value.__globals__]
    for module in (*closure, *map(value.__globals__.get, names)):  # As in `config.RATE`
        if inspect.ismodule(module) and not _is_library(module.__name__):
            spaces.append(vars(module))
    read = [(name, space[name]) for space in spaces for name in names if name in space]
    return value.__code__, closure, value.__defaults__, value.__kwdefaults__, read


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


def _names(code: types.CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return [*code.co_names, *(name for each in inner for name in _names(each))]
