"""The one Fourier inversion behind every price.

The half line is cut into panels that grow geometrically. On each, the integrand's own linear phase
is taken out, the rest is interpolated at Gauss–Legendre nodes, and exp(−iuk) is integrated exactly
against the interpolant. So the nodes do not depend on the strike, however far out it is.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Complex, Float
from numpy.polynomial import legendre

from ..._numerics import bessel, elementary
from ..._numerics.loops import anywhere, bounded_while
from ..._xla.fusion import stored, stored_value
from ..results import Approximation

ORDER = 14
PANELS = 16

NODES, _WEIGHTS = legendre.leggauss(ORDER)
_DEGREES = np.arange(ORDER)[:, None]
# Row n turns values into twice the n-th Legendre coefficient, times (−i)ⁿ. For odd n that is
# imaginary, and the last factor −i is applied later.
_TO_SERIES = (
    (-1.0) ** (_DEGREES // 2)
    * (2 * _DEGREES + 1)
    * legendre.legvander(NODES, ORDER - 1).T
    * _WEIGHTS
)


def _level(per_octave: float, blocks: int, panels: int = PANELS) -> list[np.ndarray]:
    """Panel edges for one level of refinement, in blocks of equal size."""
    even = max(int(per_octave), 1)
    graded = 0.5 * 2 ** (np.arange(blocks * panels - even + 1) / per_octave)
    edges = np.concatenate([np.arange(even) * (0.5 / even), graded])
    return [edges[i * panels : (i + 1) * panels + 1] for i in range(blocks)]


Rule = list[list[np.ndarray]]  # Levels of refinement, each of which is a whole quadrature

_DENSE: Rule = [_level(1, 1), _level(2, 3), _level(8, 17)]
EDGES = np.concatenate(_DENSE)
# For about five digits. It first reaches 2⁵·scale, on a quarter of the nodes.
SPARSE: Rule = [_level(0.5, 1, 4), _level(1, 3, 4), _level(2, 12, 4)]

Nodes = Float[Array, "1 *#batch nodes"]
Integrand = Callable[[Nodes], tuple[Complex[Array, "1 *#batch nodes"], Array]]


def leeway(u: Array) -> Array:
    """How many times the usual rounding the transform may have at u, where it weighs only 1/u."""
    return 3 * (1 + u)


def invert(
    integrand: Integrand,
    k: Float[Array, "*batch"],
    tolerance: Float[Array, "*#batch"] | float,
    *,
    scale: Float[Array, "*#batch"] | float = 1.0,
    relative: Float[Array, "*#batch"] | float = 0.0,
    separately: bool = False,
    reversible: bool = True,
    rule: Rule = _DENSE,
) -> Approximation:
    """(1/π) Re ∫₀^∞ exp(−iuk + exponent(u))·kernel(u) du, and an estimate of its error.

    `integrand(u)` gives `exponent`, a logarithm continuous in u, and `kernel`, which must not
    oscillate. u has the shape (1, *batch, nodes) with ones where `scale` does not vary, so
    arrays of batch shape need one more trailing axis to meet it. `k` has the whole batch shape.

    The first panel is [0, scale/2], and should be no longer than the distance from the contour to
    the nearest singularity. The rule first reaches 2¹⁴·scale. It is refined, up to 2³²·scale, while
    any error exceeds `tolerance + relative·|value|`. With `separately`, a member that has met its
    own tolerance keeps its value, which then does not depend on the rest of the batch.
    `reversible` is for `bounded_while`. Another `rule` has other panels, and another reach.
    """
    scale = jax.lax.stop_gradient(jnp.asarray(scale, k.dtype))
    scale = scale.reshape((1,) * (k.ndim - scale.ndim) + scale.shape + (1,))
    blocks = jnp.asarray(np.concatenate(rule), k.dtype)
    ends_level = jnp.asarray([block is level[-1] for level in rule for block in level])
    tolerance = jax.lax.stop_gradient(tolerance)
    zero = jnp.zeros_like(k)
    # JAX differentiates and batches a loop's body several times over, but caches that work for a
    # jitted function inside it.
    block = jax.jit(functools.partial(_block, integrand))

    def add_block(state: tuple) -> tuple:
        index, partial, best, _, edges = state
        value, error, tail, noise = block(k[..., None], edges)
        value, error = partial.value + value, partial.error + error + noise
        last = ends_level[index]
        better = last & ~(error + tail > best.error)  # A NaN is passed on.
        if separately:
            better &= (index == 0) | (best.error > tolerance)
        best = Approximation(
            jnp.where(better, value, best.value), jnp.where(better, error + tail, best.error)
        )
        wanted = tolerance + relative * jnp.abs(jax.lax.stop_gradient(best.value)) + 4 * noise
        more = ~last | anywhere(best.error > wanted)
        partial = Approximation(*(jnp.where(last, 0, x) for x in (value, error)))
        # Looking the edges up would stop a block's kernels vectorising, so fetch the next ones now.
        return index + 1, partial, best, more, scale * blocks[index + 1]

    start = (
        jnp.int32(0),
        Approximation(zero, zero),
        Approximation(zero, zero + jnp.inf),
        jnp.asarray(True),
    )
    state = *start, scale * blocks[0]
    return bounded_while(lambda x: x[3], add_block, state, len(blocks), reversible=reversible)[2]


class _Panels(NamedTuple):
    """Where a block's panels lie, and the phase taken out of each. Never differentiated."""

    nodes: Float[Array, "*#batch order panels"]
    centre: Float[Array, "*#batch panels"]
    half: Float[Array, "*#batch panels"]
    phase: Float[Array, "*#batch panels"]


def _panel_nodes(edges: Float[Array, "*batch edges"]) -> tuple[Array, Array, Array]:
    """The nodes, and the centre and half width of each panel."""
    centre, half = (edges[..., 1:] + edges[..., :-1]) / 2, (edges[..., 1:] - edges[..., :-1]) / 2
    return _spread(centre, np.ones(ORDER)) + _spread(half, NODES), centre, half


def _spread(x: Float[Array, "*batch panels"], by_node: np.ndarray) -> Float[Array, "*batch nodes"]:
    """The flattened outer product, by `matmul`: a reshape would stop later kernels vectorising."""
    return jnp.matmul(x, np.kron(by_node, np.eye(x.shape[-1])).astype(x.dtype), precision="highest")


def fixed_rule(
    edges: Float[Array, " edges"], k: Float[Array, "*batch"]
) -> tuple[Float[Array, " nodes"], Complex[Array, "*batch nodes"]]:
    """Nodes u and weights w for which Σ w·f(u) is (1/π) ∫ exp(−iuk) f(u) du, whatever f is."""
    u, centre, half = _panel_nodes(edges)
    real, imag = _weights(k[..., None], centre, half, 0.0)
    return u, jax.lax.complex(real, -imag)


def _block(integrand: Integrand, k: Array, edges: Array) -> tuple[Array, Array, Array, Array]:
    """The integral over some panels; its error from interpolation, from stopping, from rounding."""
    u, centre, half = _panel_nodes(edges)
    exponent, kernel = integrand(u[None])
    exponent = jnp.broadcast_to(exponent, (*exponent.shape[:-1], u.shape[-1]))[0]
    angle = _by_panel(jax.lax.stop_gradient(exponent).imag)
    phase = (angle[..., -1, :] - angle[..., 0, :]) / float(NODES[-1] - NODES[0])
    exponent = jax.lax.complex(exponent.real, exponent.imag - _spread(phase, NODES))
    values = _by_panel(stored_value((elementary.exp(exponent)[None] * kernel)[0]))
    value = _integral(values, k, _Panels(_by_panel(u), centre, half, phase))

    x, values = jax.lax.stop_gradient((k * half - phase, values))
    series, end = _legendre_series(values), values[..., -1, -1]
    head, last = (sum(jnp.abs(part[n]) for part in series for n in ns) for ns in ((0, 1), (-2, -1)))
    # The last Legendre coefficients, `last`, stand in for the first neglected one. That one enters
    # the integral times a Bessel function of high order, which `damping` bounds. Gauss's rule is
    # exact to twice the degree, so aliasing adds an error of only about last²/head.
    unresolved = last / (head + last + np.finfo(k.dtype).tiny)
    damping = jnp.minimum(jnp.abs(x) * (1 / 12), 1) ** ORDER / jnp.maximum(jnp.abs(x), ORDER)
    error = half * last * (damping * jnp.minimum(0.2 + 100 * unresolved, 2) + unresolved)
    reach = jnp.minimum(edges[..., -1], 2 * half[..., -1] / jnp.abs(x[..., -1]))
    noise = np.finfo(k.dtype).eps * 4 * half * head
    return value, _total(error), elementary.size(end) * reach / np.pi, _total(noise)


def _total(x: Float[Array, "*batch panels"]) -> Float[Array, "*batch"]:
    """The sum over the panels, divided by π. XLA would fuse a `sum` and then not vectorise it."""
    return jnp.matmul(x, np.full(x.shape[-1], 1 / np.pi, x.dtype), precision="highest")


def _by_panel(x: Array) -> Array:
    return x.reshape(*x.shape[:-1], ORDER, x.shape[-1] // ORDER)


def _by_node(x: Array) -> Array:
    return x.reshape(*x.shape[:-2], x.shape[-2] * x.shape[-1])


def _legendre_series(values: Complex[Array, "*batch order panels"]) -> list[Array]:
    """`_TO_SERIES` applied to the real and the imaginary parts. The degree is the first axis."""
    matrix = _TO_SERIES.astype(values.real.dtype)
    parts = values.real, values.imag
    return [jnp.einsum("nm,...mp->n...p", matrix, part, precision="highest") for part in parts]


@jax.custom_jvp
def _integral(
    values: Complex[Array, "*#batch order panels"], k: Float[Array, "*batch 1"], panels: _Panels
) -> Float[Array, "*batch"]:
    """The integral over all panels, by ∫ exp(−ixs)Pₙ(s) ds = 2(−i)ⁿjₙ(x) over [−1, 1]."""
    j = bessel.by_recurrence(k * panels.half - panels.phase, ORDER)
    (even_real, odd_real), (even_imag, odd_imag) = (
        [sum(part[n] * j[n] for n in range(first, ORDER, 2)) for first in (0, 1)]
        for part in _legendre_series(values)
    )
    own = jax.lax.complex(even_real + odd_imag, even_imag - odd_real)
    return _total(panels.half * (elementary.turn(-k * panels.centre) * own).real)


@functools.partial(_integral.defjvp, symbolic_zeros=True)
def _integral_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Find each node's weight once, so that all tangents together cost two matrix products."""
    (values, k, panels), (dvalues, dk, _) = primals, tangents
    of_real, of_imag = _weights(k, *panels[1:])
    dot = functools.partial(jnp.einsum, "...n,...n->...", precision="highest")

    def integral(values: Array) -> Array:
        return dot(of_real, _by_node(values.real)) + dot(of_imag, _by_node(values.imag))

    value = integral(values)
    change = jnp.zeros_like(value) if isinstance(dvalues, SymbolicZero) else integral(dvalues)
    if not isinstance(dk, SymbolicZero):
        change += integral(values * (-1j * panels.nodes)) * dk[..., 0]
    return value, change


def _weights(
    k: Float[Array, "*batch 1"], centre: Array, half: Array, phase: Array | float
) -> tuple[Float[Array, "*batch nodes"], Float[Array, "*batch nodes"]]:
    """What multiplies the real and the imaginary part of each value in `_integral`."""
    j = bessel.by_polynomials(k * half - phase, ORDER)
    by_parity = np.stack([_TO_SERIES * (parity == _DEGREES % 2) for parity in (0, 1)])
    both = jnp.einsum("cnm,n...->cm...", by_parity.astype(k.dtype), j, precision="highest")
    even, odd = jnp.moveaxis(both, 1, -2)
    turn = stored(elementary.scale(elementary.turn(-k * centre), half / np.pi))[..., None, :]
    real, imag = even * turn.real + odd * turn.imag, odd * turn.real - even * turn.imag
    return _by_node(real), _by_node(imag)
