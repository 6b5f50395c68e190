"""A digest of wishjax's code as it is in memory, where `mock.patch` may have changed it.

It covers each module and class of ours that a value leads to, whole: the bytecode, defaults and
closures of its functions, and its constants. Libraries' modules and classes count by name.
"""

import functools
import hashlib
import io
import pickle
import sys
import types
from typing import Any

import jax

# Any other code may read anything, and may have been edited since the last run.
_KNOWN = {"wishjax", "equinox", "jax", "jaxlib", "jaxtyping", "numpy", "scipy"}
_KNOWN |= sys.stdlib_module_names - {"unittest"}
_PLAIN = {str, int, float, bool, bytes, tuple, list, dict, types.NoneType}
_WRAPPERS: Any = staticmethod, classmethod, type(functools.cache(abs)), type(jax.jit(abs))

_first_seen: dict[Any, bytes] = {}


def digest(value: Any) -> str:
    """A digest of `value` and of the code that it leads to, which is the same in every process.

    Raises:
        pickle.PicklingError: If it leads to a user's own function or class, or to a mock. Also if
            the code has changed since an earlier call, as JAX may hold traces of the old code.
    """
    pending: list[Any] = []
    total, done = hashlib.sha256(_pickled(value, pending)), set()
    for owner in pending:  # The list grows as more modules and classes are met.
        if owner not in done:
            done.add(owner)
            own = hashlib.sha256(_pickled(_contents(owner), pending)).digest()
            if _first_seen.setdefault(owner, own) != own:
                raise pickle.PicklingError(f"{owner} has been patched")
            total.update(own)
    return total.hexdigest()


def _contents(owner: Any) -> Any:
    """The attributes of a module or class, less Python's bookkeeping and a package's submodules."""
    found = [
        (name, x)
        for name, x in sorted(vars(owner).items())
        if callable(x) or not (name.startswith("__") or name == "_abc_impl")
        if not (isinstance(x, types.ModuleType) and x.__name__ == f"{owner.__name__}.{name}")
    ]
    if isinstance(owner, type):
        return found, owner.__bases__, sys.modules[owner.__module__]
    return found


def _pickled(value: Any, pending: list[Any]) -> bytes:
    stream = io.BytesIO()
    _Pickler(stream, pending).dump(value)
    return stream.getvalue()


class _Pickler(pickle.Pickler):
    """It writes our functions by their contents, and adds our modules and classes to `pending`."""

    def __init__(self, stream: io.BytesIO, pending: list[Any]) -> None:
        super().__init__(stream)
        self.fast = True  # Equal values then give equal bytes, whichever of them are one object.
        self.pending, self.functions = pending, {}

    def persistent_id(self, value: Any) -> Any:
        """What to write in place of `value`, or `None` to pickle it in the usual way."""
        if type(value) in _PLAIN:
            return None
        if isinstance(value, types.ModuleType | type):
            is_class = isinstance(value, type)
            module = _checked(value.__module__) if is_class else value.__name__
            if _is_ours(module):
                self.pending.append(value)
            return module, value.__name__
        if isinstance(value, types.FunctionType):
            if value in self.functions:  # A closure may lead back to its function.
                return self.functions[value]
            self.functions[value] = len(self.functions)
            return _function(value)
        if isinstance(value, types.CodeType):
            return value.co_code, value.co_consts, value.co_names, value.co_exceptiontable
        if isinstance(value, _WRAPPERS):
            return type(value), value.__wrapped__
        if isinstance(value, property):
            return type(value), value.fget
        if isinstance(value, functools.cached_property):
            return type(value), value.func
        if isinstance(value, set | frozenset):  # Its order differs from process to process.
            return type(value), sorted(value, key=repr)
        return None


def _function(f: types.FunctionType) -> Any:
    module = f.__globals__.get("__name__", "")
    if module.startswith(("namedtuple_", "wishjax._runtime")):  # Generated, or a `program`
        return f.__qualname__, vars(f).get("__wrapped__")
    closure = [cell.cell_contents for cell in f.__closure__ or ()]
    if not _is_ours(_checked(module)):  # It may wrap a function of ours.
        return module, f.__qualname__, closure
    return sys.modules[module], f.__code__, f.__defaults__, f.__kwdefaults__, closure


def _is_ours(module: str) -> bool:
    """Whether it is part of wishjax, other than the caches, which hold state but no formula."""
    return module.startswith("wishjax.") and not module.startswith("wishjax._runtime")


def _checked(module: str) -> str:
    if module.partition(".")[0] not in _KNOWN:
        raise pickle.PicklingError(f"code from {module} is not covered")
    return module
