"""Conversion and validation of arguments.

Concrete bad input raises `ValueError`. Traced input cannot raise, so each check also returns the
array with NaN in place of its bad members. Concrete values stay NumPy arrays until a compiled core
takes them, which keeps plain Python calls cheap.
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._warnings import AccuracyWarning
from .._xla.tracing import is_staging as is_staging
from .._xla.tracing import is_traced as is_traced

MAX_DIMENSION = 64


def namespace(*arrays: Any) -> Any:
    """`jax.numpy` if any array is traced, else NumPy."""
    return jnp if is_traced(arrays) else np


@functools.cache
def _warn_single_precision() -> None:
    warnings.warn(
        "float64 is off, so wishjax computes in float32, and prices are good to about 1e-6 of the "
        'forward. To turn it on, run jax.config.update("jax_enable_x64", True) before anything '
        "else.",
        AccuracyWarning,
        stacklevel=4,
    )


def float_dtype(*trees: Any) -> np.dtype:
    """The real dtype to compute in: the widest among the leaves, else JAX's default."""
    if not jax.config.jax_enable_x64:  # pyright: ignore[reportAttributeAccessIssue]
        _warn_single_precision()
        return np.dtype(np.float32)
    widths = [
        leaf.dtype.itemsize // (2 if leaf.dtype.kind == "c" else 1)
        for leaf in jax.tree.leaves(trees)
        if hasattr(leaf, "dtype")
        and leaf.dtype.kind in "fc"
        and not getattr(leaf, "weak_type", False)
    ]
    return np.dtype(np.float32 if widths and max(widths) <= 4 else np.float64)


def require(name: str, x: Any, ok: Any, wanted: str) -> Any:
    """`x`, where `ok` holds. `ok` has the shape of `x` or of its leading axes."""
    if is_traced(x, ok):
        mask = jnp.reshape(ok, np.shape(ok) + (1,) * (x.ndim - np.ndim(ok)))
        # Multiplying by NaN, unlike `where`, makes the derivatives of a bad member NaN too.
        return x * jnp.where(mask, 1, jnp.nan).astype(x.dtype)
    if not ok.all():
        index = tuple(int(i) for i in np.argwhere(~np.asarray(ok))[0])
        place = f" at index {index[0] if len(index) == 1 else index}" if index else ""
        raise ValueError(f"{name} must be {wanted}, got {np.asarray(x)[index].tolist()}{place}")
    return x


def array(name: str, value: Any, dtype: np.dtype, *, allow_complex: bool = False) -> Any:
    """`value` as a finite array at the precision of the real `dtype`."""
    xp = namespace(value)
    try:
        x = xp.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers, got {value!r}") from error
    if x.dtype.kind not in ("biufc" if allow_complex else "biuf"):
        kind = "numbers" if allow_complex else "real numbers"
        raise ValueError(f"{name} must hold {kind}, got {value!r}")
    x = x.astype(np.result_type(dtype, np.complex64) if x.dtype.kind == "c" else dtype)
    return x if xp is jnp else require(name, x, np.isfinite(x), "finite")


def non_negative(name: str, value: Any, dtype: np.dtype) -> Any:
    x = array(name, value, dtype)
    return require(name, x, x >= 0, "non-negative")


def positive(name: str, value: Any, dtype: np.dtype) -> Any:
    x = array(name, value, dtype)
    return require(name, x, x > 0, "positive")


def shaped(name: str, value: Any, dtype: np.dtype, shape: tuple[int, ...]) -> Any:
    """A real array of exactly this shape."""
    x = array(name, value, dtype)
    if x.shape != shape:
        wanted = f"have shape {shape}" if shape else "be a single number"
        raise ValueError(f"{name} must {wanted}, got shape {x.shape}")
    return x


def slack(dtype: np.dtype) -> float:
    """Relative rounding allowed in a constraint that may hold with equality."""
    return 1e-12 if dtype.itemsize >= 8 and dtype != np.complex64 else 1e-5


def symmetric(name: str, x: Any) -> Any:
    """The symmetric part of `x`. Concrete matrices must be symmetric up to rounding.

    Traced ones may be off by a part in a thousand, so that a gradient step or a finite difference
    in one entry acts on the symmetric part.
    """
    xp = namespace(x)
    transpose = xp.swapaxes(x, -1, -2)
    allowed = 1e-3 if xp is jnp else 100 * slack(x.dtype)
    ok = abs(x - transpose).max(axis=(-1, -2)) <= allowed * abs(x).max(axis=(-1, -2))
    return (require(name, x, ok, "symmetric") + transpose) / 2


def semidefinite(x: Any, margin: Any = 0.0) -> Any:
    """Whether real symmetric `x + margin·I` is positive semidefinite, up to rounding."""
    xp = namespace(x, margin)
    d = x.shape[-1]
    shift = margin + slack(x.dtype) * abs(x).max(axis=(-1, -2)) + np.finfo(x.dtype).tiny ** 0.5
    x = x + xp.asarray(shift)[..., None, None] * np.eye(d, dtype=x.dtype)
    ok = x[..., 0, 0] > 0
    for _ in range(d - 1):
        pivot = xp.where(ok, x[..., 0, 0], np.inf)[..., None, None]
        x = x[..., 1:, 1:] - x[..., 1:, :1] * (x[..., :1, 1:] / pivot)
        ok = ok & (x[..., 0, 0] > 0)
    return ok


def constrain(x: Any, ok: Any, message: Callable[[], str]) -> Any:
    """As `require`, for a single condition with a message of its own."""
    if is_traced(x, ok):
        return require("", x, ok, "")
    if not ok:
        raise ValueError(message())
    return x


def covariance(name: str, value: Any, dtype: np.dtype, d: int) -> Any:
    """A symmetric positive semidefinite d × d matrix."""
    x = symmetric(name, shaped(name, value, dtype, (d, d)))
    return constrain(
        x,
        semidefinite(x),
        lambda: (
            f"{name} must be positive semidefinite, got smallest eigenvalue "
            f"{np.linalg.eigvalsh(x)[0]:.6g}"
        ),
    )


def broadcast_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The common shape of named batch shapes."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listing = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"batch shapes must broadcast together, got {listing}") from None


def integer(name: str, value: Any, least: int, most: int) -> int:
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if not whole or not least <= value <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most}, got {value!r}")
    return int(value)


def instance(name: str, value: Any, *kinds: type) -> None:
    if not isinstance(value, kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise ValueError(f"{name} must be a {wanted}, got {type(value).__name__}")
    state = getattr(getattr(value, "process", value), "S0", None)
    if state is not None and state.ndim != 2:
        raise ValueError(
            f"{name} must be a single one, got S0 of shape {state.shape}: use jax.vmap over a stack"
        )
