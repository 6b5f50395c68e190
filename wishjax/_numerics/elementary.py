"""Complex elementary functions that vectorise.

XLA's CPU backend calls the C library once per element for sin, cos, log and atan2, and so for every
complex exp, log and sqrt. For a CPU these are branch-free polynomials, several times faster and
accurate to a few units in the last place of the modulus. They assume that squares neither overflow
nor underflow. Other platforms get JAX's own functions.

XLA ends a fused kernel at any quotient or root that is used twice. Hence forms such as
`half + half`, in which the quotient itself is used once.
"""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Inexact

from .._xla.fusion import stored
from .._xla.platforms import by_platform

_SIN = [(-1) ** n / math.factorial(2 * n + 1) for n in range(11)]
_COS = [(-1) ** n / math.factorial(2 * n) for n in range(11)]
_ATANH = [1 / (2 * n + 1) for n in range(11)]
_PI_HEAD = 3.140625  # Few enough bits that its multiples are exact, in float32 too.
_PI_TAIL = 9.67653589793238462643e-4


def polynomial(x: Array, coefficients: Sequence[float | Array]) -> Array:
    """Σ coefficients[n]·xⁿ."""
    total = x * coefficients[-1] + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total = total * x + coefficient
    return total


def size(z: Inexact[Array, "*batch"]) -> Float[Array, "*batch"]:
    """|Re z| + |Im z|, a cheap modulus."""
    return jnp.abs(z.real) + jnp.abs(z.imag) if jnp.iscomplexobj(z) else jnp.abs(z)


def square_modulus(z: Complex[Array, "*batch"]) -> Float[Array, "*batch"]:
    return z.real * z.real + z.imag * z.imag


def scale(
    z: Complex[Array, "*#batch"], x: Float[Array, "*#batch"] | float
) -> Complex[Array, "*batch"]:
    """z·x, without promoting x to a complex number."""
    return lax.complex(z.real * x, z.imag * x)


def twice(z: Complex[Array, "*batch"]) -> Complex[Array, "*batch"]:
    """2z, without a complex product."""
    return z + z


@jax.custom_jvp
def reciprocal(z: Inexact[Array, "*batch"]) -> Inexact[Array, "*batch"]:
    if not jnp.iscomplexobj(z):
        return 1 / z
    half = 0.5 / square_modulus(z)
    return scale(z.conj(), half + half)


reciprocal.defjvps(lambda dz, value, _: -(value * value) * dz)


def turn(angle: Float[Array, "*batch"]) -> Complex[Array, "*batch"]:
    """exp(i·angle)."""
    return _turn(angle)


def exp(z: Complex[Array, "*batch"]) -> Complex[Array, "*batch"]:
    return _exp(z)


def log(z: Complex[Array, "*batch"]) -> Complex[Array, "*batch"]:
    """The principal logarithm."""
    return _log(z)


def sqrt(z: Complex[Array, "*batch"]) -> Complex[Array, "*batch"]:
    """The principal square root."""
    return _sqrt(z)


def _cpu_turn(angle: Float[Array, "*batch"]) -> Complex[Array, "*batch"]:
    half_turns = jnp.round(angle * (1 / np.pi))
    x = jnp.clip((angle - half_turns * _PI_HEAD) - half_turns * _PI_TAIL, -2, 2)
    sign = 1 - 2 * (half_turns - 2 * jnp.floor(half_turns * 0.5))
    return lax.complex(sign * polynomial(x * x, _COS), sign * x * polynomial(x * x, _SIN))


def _cpu_exp(z: Complex[Array, "*batch"]) -> Complex[Array, "*batch"]:
    half = 0.5 * jnp.exp(z.real)
    return scale(_cpu_turn(z.imag), half + half)


def _cpu_log(z: Complex[Array, "*batch"]) -> Complex[Array, "*batch"]:
    return lax.complex(0.5 * _real_log(square_modulus(z)), _angle(z.real, z.imag))


def _cpu_sqrt(z: Complex[Array, "*batch"]) -> Complex[Array, "*batch"]:
    large = 0.5 * jnp.sqrt(2 * (jnp.sqrt(square_modulus(z)) + jnp.abs(z.real)))
    small = z.imag * (0.5 / jnp.maximum(large, np.finfo(z.dtype).tiny))
    right = z.real >= 0
    upright = jnp.where(z.imag < 0, -large, large)
    return lax.complex(jnp.where(right, large, jnp.abs(small)), jnp.where(right, small, upright))


def _real_log(x: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """Write x = 2ⁿm with m within a factor √2 of one, and sum the series of atanh."""
    integer, bits = np.dtype(f"int{8 * x.dtype.itemsize}"), np.finfo(x.dtype).nmant
    raw = lax.bitcast_convert_type(x, integer)
    n = (raw - np.asarray(0.5**0.5, x.dtype).view(integer)) >> bits
    m = lax.bitcast_convert_type(raw - (n << bits), x.dtype)
    s = (m - 1) * (1 / (m + 1))
    value = n.astype(x.dtype) * math.log(2) + 2 * s * polynomial(s * s, _ATANH)
    return jnp.where((x > 0) & (x < np.inf), value, np.nan)


def _angle(x: Float[Array, "*batch"], y: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """Fold into the first octant, rotate to within π/16 of zero, and sum the series of atan."""
    low, high = jnp.minimum(jnp.abs(x), jnp.abs(y)), jnp.maximum(jnp.abs(x), jnp.abs(y))
    first, second = (low > math.tan(n * np.pi / 16) * high for n in (1, 3))
    slope = jnp.where(second, 1.0, jnp.where(first, math.tan(np.pi / 8), 0.0))
    rotation = jnp.where(second, np.pi / 4, jnp.where(first, np.pi / 8, 0.0))
    s = (low - slope * high) * (1 / (high + slope * low))
    angle = rotation + s * polynomial(-s * s, _ATANH)
    angle = jnp.where(jnp.abs(y) > jnp.abs(x), np.pi / 2 - angle, angle)
    angle = jnp.where(x < 0, np.pi - angle, angle)
    return jnp.where(y < 0, -angle, angle)


def _turn_jvp(angle: Array, d_angle: Array) -> tuple[Array, Array]:
    value = turn(angle)
    return value, scale(lax.complex(-value.imag, value.real), d_angle)


def _exp_jvp(z: Array, dz: Array) -> tuple[Array, Array]:
    value = stored(exp(z))  # Or each direction of a Jacobian would compute it again.
    return value, value * dz


def _sqrt_jvp(z: Array, dz: Array) -> tuple[Array, Array]:
    value = sqrt(z)
    return value, reciprocal(2 * value) * dz


def _log_jvp(z: Array, dz: Array) -> tuple[Array, Array]:
    return log(z), reciprocal(z) * dz


def _complex(name: str, cpu: Callable, jvp: Callable, default: Callable) -> Callable:
    """A function whose result is complex, for a real argument too."""
    return by_platform(
        name, cpu=cpu, default=default, jvp=jvp, dtype=lambda x: np.result_type(x, np.complex64)
    )


_turn = _complex("turn", _cpu_turn, _turn_jvp, lambda x: lax.complex(jnp.cos(x), jnp.sin(x)))
_exp = _complex("exp", _cpu_exp, _exp_jvp, lambda z: jnp.exp(lax.complex(z.real, z.imag)))
_sqrt = _complex("sqrt", _cpu_sqrt, _sqrt_jvp, lambda z: jnp.sqrt(lax.complex(z.real, z.imag)))
# XLA's complex logarithm loses a digit more than these two real functions.
_log = _complex("log", _cpu_log, _log_jvp, lambda z: lax.complex(jnp.log(jnp.abs(z)), jnp.angle(z)))
