"""The scaled complementary error function exp(x²)·erfc(x), for complex x with Re x ≥ 0.

This is Weideman's rational series (SIAM J. Numer. Anal. 31, 1994). JAX's `wofz` sums the same
series, but in a loop that does not vectorise, and to a fixed length.
"""

import math

import numpy as np
from jaxtyping import Array, Complex

from .._xla.fusion import stored
from .elementary import polynomial, reciprocal


def erfcx(x: Complex[Array, "*batch"], terms: int = 36) -> Complex[Array, "*batch"]:
    """The relative error is about 1e-14 with 36 terms, and 1e-7 with 16."""
    scale, coefficients = _series(terms)
    inverse = stored(reciprocal(scale + x))
    series = polynomial(2 * scale * inverse - 1, coefficients)
    return inverse * (2 * inverse * series + 1 / math.sqrt(math.pi))


def _series(terms: int) -> tuple[float, list[float]]:
    """L, and the cosine coefficients of (L² + t²)·exp(−t²) in the angle 2·arctan(t/L)."""
    scale = math.sqrt(terms / math.sqrt(2))
    angle = np.pi * np.arange(1 - 2 * terms, 2 * terms) / (2 * terms)
    t = scale * np.tan(angle / 2)
    values = (scale**2 + t**2) * np.exp(-(t**2))
    return scale, (np.cos(np.outer(np.arange(1, terms + 1), angle)) @ values / (4 * terms)).tolist()
