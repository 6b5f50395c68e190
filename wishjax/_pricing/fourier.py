"""The one Fourier inversion behind every price.

The half line is cut into panels that grow geometrically. On each, the integrand's own linear phase
is taken out, the rest is interpolated at Gauss–Legendre nodes, and exp(−iuk) is integrated exactly
against the interpolant. So the nodes do not depend on the strike, however far out it is.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float
from numpy.polynomial import legendre

from .. import _checks as checks
from .._control import anywhere, bounded_while
from .._warnings import AccuracyWarning
from ..linalg import _elementary as elementary
from ..linalg._fusion import stored

ORDER = 14
PANELS = 16
_SWITCH = 1.5  # Below this phase per half panel, Taylor's series replaces Bessel's recurrence.
_TAYLOR_TERMS = 20

NODES, _WEIGHTS = legendre.leggauss(ORDER)
_DEGREES = np.arange(ORDER)[:, None]
_POWERS = np.arange(_TAYLOR_TERMS)[:, None]
# Rows that turn values into twice the Legendre coefficients, then into the moments over n!. The
# signs are those of (−i)ⁿ, less the factor −i of odd n.
_TO_SERIES = _WEIGHTS * np.concatenate(
    [
        (-1.0) ** (_DEGREES // 2) * (2 * _DEGREES + 1) * legendre.legvander(NODES, ORDER - 1).T,
        (-1.0) ** (_POWERS // 2) * NODES**_POWERS / [[math.factorial(n)] for n in _POWERS[:, 0]],
    ]
)


def _level(per_octave: int, blocks: int) -> list[np.ndarray]:
    """Panel edges for one level of refinement, in blocks of equal size."""
    graded = 0.5 * 2 ** (np.arange(blocks * PANELS - per_octave + 1) / per_octave)
    edges = np.concatenate([np.arange(per_octave) * (0.5 / per_octave), graded])
    return [edges[i * PANELS : (i + 1) * PANELS + 1] for i in range(blocks)]


_LEVELS = [_level(1, 1), _level(2, 3), _level(8, 17)]
EDGES = np.concatenate(_LEVELS)
_ENDS_LEVEL = np.concatenate([np.arange(len(level)) == len(level) - 1 for level in _LEVELS])

Nodes = Float[Array, "nodes *#batch panels"]
Integrand = Callable[[Nodes], tuple[Complex[Array, "nodes *#batch panels"], Array]]


class Estimate(NamedTuple):
    value: Array
    error: Array


def invert(
    integrand: Integrand,
    k: Float[Array, "*batch"],
    tolerance: Float[Array, "*#batch"] | float,
    *,
    scale: Float[Array, "*#batch"] | float = 1.0,
    relative: float = 0.0,
) -> Estimate:
    """(1/π) Re ∫₀^∞ exp(−iuk + exponent(u))·kernel(u) du, and an estimate of its error.

    `integrand(u)` gives `exponent`, a logarithm continuous in u, and `kernel`, which must not
    oscillate. u has the shape (nodes, *batch, panels) with ones where `scale` does not vary, so
    arrays of batch shape need one more trailing axis to meet it. `k` has the whole batch shape.

    The first panel is [0, scale/2], and should be no longer than the distance from the contour to
    the nearest singularity. The rule first reaches 2¹⁴·scale. It is refined, up to 2³²·scale, while
    any error exceeds `tolerance + relative·|value|`.
    """
    scale = jax.lax.stop_gradient(jnp.asarray(scale, k.dtype))
    scale = scale.reshape((1,) * (k.ndim - scale.ndim) + scale.shape + (1,))
    blocks, ends_level = jnp.asarray(EDGES, k.dtype), jnp.asarray(_ENDS_LEVEL)
    tolerance = jax.lax.stop_gradient(tolerance)
    zero = jnp.zeros_like(k)

    def add_block(state: tuple) -> tuple:
        index, partial, best, _ = state
        edges = scale * blocks[index]
        value, error, tail, noise = _block(integrand, k[..., None], edges)
        value, error = partial.value + value, partial.error + error + noise
        last = ends_level[index]
        better = last & ~(error + tail > best.error)
        best = Estimate(
            jnp.where(better, value, best.value), jnp.where(better, error + tail, best.error)
        )
        wanted = tolerance + relative * jnp.abs(jax.lax.stop_gradient(best.value)) + 4 * noise
        more = ~last | (anywhere(best.error > wanted) & (index < len(EDGES) - 1))
        return index + 1, Estimate(*(jnp.where(last, 0, x) for x in (value, error))), best, more

    start = jnp.int32(0), Estimate(zero, zero), Estimate(zero, zero + jnp.inf), jnp.asarray(True)
    return bounded_while(lambda state: state[3], add_block, start, len(EDGES))[2]


def panel_nodes(edges: Float[Array, "*batch edges"]) -> tuple[Nodes, Array, Array]:
    """The nodes, and the centre and half width of each panel."""
    centre, half = (edges[..., 1:] + edges[..., :-1]) / 2, (edges[..., 1:] - edges[..., :-1]) / 2
    return centre + half * _along_nodes(NODES, edges), centre, half


def fixed_rule(
    edges: Float[Array, " edges"], k: Float[Array, "*batch"]
) -> tuple[Float[Array, " nodes"], Complex[Array, "*batch nodes"]]:
    """Nodes u and weights w for which Σ w·f(u) is (1/π) ∫ exp(−iuk) f(u) du, whatever f is."""
    u, centre, half = panel_nodes(edges)
    k = k[..., None, None]
    series = _TO_SERIES.astype(k.dtype)[..., None]
    weights = _oscillate(jnp.asarray(series + 0j, jnp.result_type(k, 1j)), k * half)
    weights = weights * elementary.exp(-1j * (k * centre)) * (half / np.pi)
    return u.ravel(), weights.reshape(*weights.shape[:-2], -1)


def _along_nodes(values: np.ndarray, like: Array) -> np.ndarray:
    return values.astype(like.dtype).reshape((-1,) + (1,) * like.ndim)


def _block(integrand: Integrand, k: Array, edges: Array) -> tuple[Array, Array, Array, Array]:
    """The integral over some panels; its error from interpolation, from stopping, from rounding."""
    u, centre, half = panel_nodes(edges)
    exponent, kernel = integrand(u)
    fixed = jax.lax.stop_gradient(exponent)
    phase = (fixed[-1].imag - fixed[0].imag) / float(NODES[-1] - NODES[0])
    values = elementary.exp(exponent - 1j * (phase * _along_nodes(NODES, edges))) * kernel
    series = _series(stored(values))
    x = k * half - phase
    value = half * (elementary.exp(-1j * (k * centre)) * _oscillate(series, x)).real

    x, series = jax.lax.stop_gradient((x, series))
    head = elementary.size(series[0]) + elementary.size(series[1])
    last = elementary.size(series[ORDER - 2]) + elementary.size(series[ORDER - 1])
    # The first neglected term meets a Bessel function, and the aliased ones are of its square.
    unresolved = last / (head + last + np.finfo(k.dtype).tiny)
    bessel = jnp.minimum(jnp.abs(x) / 12, 1) ** ORDER / jnp.maximum(jnp.abs(x), ORDER)
    error = half * last * (bessel * jnp.minimum(0.2 + 100 * unresolved, 2) + unresolved)
    end = jnp.abs(jax.lax.stop_gradient(values[-1, ..., -1]))
    reach = jnp.minimum(edges[..., -1], 2 * half[..., -1] / jnp.abs(x[..., -1]))
    noise = np.finfo(k.dtype).eps * 4 * (half * head).sum(-1)
    both = stored(jax.lax.complex(value, error)).sum(-1) / np.pi  # One pass computes the two.
    return both.real, jax.lax.stop_gradient(both.imag), end * reach / np.pi, noise / np.pi


def _series(values: Complex[Array, "nodes *batch"]) -> Complex[Array, "terms *batch"]:
    matrix = _TO_SERIES.astype(values.real.dtype)
    return jax.lax.complex(*(jnp.tensordot(matrix, x, 1) for x in (values.real, values.imag)))


def _oscillate(series: Complex[Array, "terms *#batch"], x: Float[Array, "*#batch"]) -> Array:
    """∫ exp(−ixs)Pₙ(s) ds is 2(−i)ⁿjₙ(x).

    The upward recurrence for jₙ amplifies rounding where n exceeds x, but for x above the switch by
    less than the coefficients decay.
    """
    small = jnp.abs(x) < _SWITCH * (1 if x.dtype == np.float64 else 3)
    near, far = jnp.where(small, x, 0), jnp.where(small, 10, x)
    inverse, turn = (0.5 / far) * 2, elementary.exp(1j * far)
    bessel = [turn.imag * inverse, (turn.imag * inverse - turn.real) * inverse]
    for n in range(1, ORDER - 1):
        bessel.append((2 * n + 1) * inverse * bessel[n] - bessel[n - 1])

    def parity(part: Array, odd: int) -> Array:
        recurrence = sum(part[n] * bessel[n] for n in range(odd, ORDER, 2))
        taylor = elementary.polynomial(near * near, list(part[ORDER + odd :: 2]))
        return jnp.where(small, taylor * near if odd else taylor, recurrence)

    real, imag = series.real, series.imag
    return jax.lax.complex(parity(real, 0) + parity(imag, 1), parity(imag, 0) - parity(real, 1))


def precision(dtype: np.dtype) -> float:
    """The error to aim for, as a fraction of the contract's natural size."""
    return 3e-11 if dtype == np.float64 else 1e-5


def reported(what: str, estimate: Estimate, size: Any, return_error: bool) -> Any:
    """What a public function returns for `estimate`.

    A value whose error is far above the aim is never passed on in silence: it comes with its
    error if that was asked for, else with a warning, or as NaN if it is traced.
    """
    value, error = estimate
    if return_error:
        return value, error
    allowed = 30 * precision(value.dtype) * size
    if checks.is_traced(value, error, size):
        return checks.require(what, value, ~(error > allowed), "")
    error = np.asarray(error)
    poor = ~(error <= np.asarray(allowed))
    if poor.any():
        warnings.warn(
            f"{poor.sum()} of {poor.size} {what} did not converge: the estimated error reaches "
            f"{error[poor].max():.2g}. return_error=True gives the estimate for each.",
            AccuracyWarning,
            stacklevel=3,
        )
    return value
