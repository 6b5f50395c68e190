"""Matrix functions: batched, differentiable and in pure JAX."""

from ._functions import coshm, logm, sinhm, sqrtm

__all__ = ["coshm", "logm", "sinhm", "sqrtm"]
