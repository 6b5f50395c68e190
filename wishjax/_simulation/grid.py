"""How many steps to take between the times asked for.

The scheme's transform is computed for 1, 2, 4, ... steps. The change from one count to the next
measures the bias, and the count is the least that holds it below a tolerance. That is done for a
few horizons from today, and for a few lengths of a single interval, and interpolated between them.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._models.base import AffineAssets, OneProcess
from .._numerics.matrices import each, identity, pair, size, trace
from .._transform.means import integrated_mean
from .scheme_transform import Probes, scheme_exponent

# The bias of a vanilla price, over the forward times the standard deviation of the return. The
# standard error of 200,000 paths at the money is 13e-4 in these units.
_TOLERANCE = 3e-4
_SLACK_OF_AN_INTERVAL = 4  # The return over a single interval may have this many tolerances.
_HORIZONS, _INTERVALS = 5, 3
# Bounds on the steps to a horizon. The lower one keeps the bias of derivatives small too.
_FEWEST, _MOST = 8, 2**13
_FREQUENCIES = 2.0 ** np.arange(-2, 6)  # Divided by the standard deviation of the return
_ASSETS = 4  # The most assets whose bias is examined


def default_steps(model: OneProcess, times: Float[Array, " n"], parts: int) -> Float[Array, " n"]:
    """The steps in each interval, for one of `parts` components, at times on its own clock."""
    # The search is a program of its own, so that it is compiled once for any number of times.
    spans = _spans(times)
    return _interpolated(times, spans, _search(model, spans, _TOLERANCE / parts**0.5))


@jax.jit
def _spans(times: Array) -> Array:
    """The horizons and then the lengths of intervals to examine, each in geometric progression."""

    def spread(x: Array, count: int) -> Array:
        high = jnp.where(x.max() > 0, x.max(), 1)
        low = jnp.where(x > 0, x, high).min()
        return low * (high / low) ** jnp.linspace(0, 1, count, dtype=x.dtype)

    gaps = jnp.diff(times, prepend=0)
    return jnp.concatenate([spread(times, _HORIZONS), spread(gaps, _INTERVALS)])


@jax.jit
def _search(model: OneProcess, spans: Array, tolerance: float) -> Array:
    process, horizons, lengths = model.process, spans[:_HORIZONS], spans[_HORIZONS:]
    with jax.default_matmul_precision("highest"):
        areas = integrated_mean(process, horizons)
        typical = areas[-1] / horizons[-1]  # The state from which a single interval starts
        starts = jnp.stack([process.S0] * _HORIZONS + [typical] * _INTERVALS)
        areas = jnp.concatenate([areas, each(lengths) * typical])
        slack = jnp.asarray([1] * _HORIZONS + [_SLACK_OF_AN_INTERVAL] * _INTERVALS, spans.dtype)
        probes, weights = jax.vmap(_probes, (None, 0, 0, 0))(model, spans, areas, slack)
        return _least_counts(model, starts, spans, probes, weights / tolerance)


@jax.jit
def _interpolated(times: Array, spans: Array, counts: Array) -> Array:
    def count_at(x: Array, known: slice) -> Array:
        return jnp.exp(jnp.interp(jnp.log(x), jnp.log(spans[known]), jnp.log(counts[known])))

    # An interval's steps also add to the bias at every later time.
    gaps = jnp.diff(times, prepend=0)
    rate = jnp.maximum(count_at(times, slice(_HORIZONS)), _FEWEST) / times
    rate = lax.cummax(jnp.where(gaps > 0, rate, 0), reverse=True)
    steps = jnp.maximum(gaps * rate, count_at(gaps, slice(_HORIZONS, None)))
    return jnp.where(gaps > 0, jnp.ceil(steps * (1 - 1e-5)), 0)


def _probes(model: OneProcess, t: Array, area: Array, slack: Array) -> tuple[Probes, Array]:
    """Arguments of the transform, and weights that turn its errors into those of prices.

    `area` is the mean of ∫S. Each row of the weights sums the errors into one kind of price.
    """
    kind, rate = np.result_type(t.dtype, np.complex64), model.short_rate()
    unit = (identity(area) * _reciprocal(trace(area))).astype(kind)
    # Three probes: the mean of ∫S, whose relative error moves a price by a fifth as much; the
    # spread of ∫S; and the distribution of S at the end.
    v = [0.1 * unit, 2j * unit, 0 * unit]
    w = [0 * unit, 0 * unit, 2j * t * unit]
    scales = [2.0, 0.2 / slack, 0.5 / slack]
    if rate is not None:
        # A probe for the bond's price, whose standard error is of the order of the integrated rate
        v, w = [*v, rate[1].astype(kind)], [*w, 0 * unit]
        scales.append(0.5 * jnp.maximum(_reciprocal(pair(rate[1], area)), 1))
    v, w, weights = jnp.stack(v), jnp.stack(w), jnp.diag(jnp.asarray(scales, t.dtype))
    if not isinstance(model, AffineAssets):
        return Probes(None, v, w), weights
    z, vanilla = _return_probes(model, area)
    tilted = model.tilt(z.reshape(-1, *model.asset_shape))[0].v
    probes = Probes(
        jnp.concatenate([jnp.zeros_like(z, shape=(len(v), z.shape[1])), z]),
        jnp.concatenate([v, tilted]),
        jnp.concatenate([w, jnp.zeros_like(tilted)]),
    )
    return probes, jax.scipy.linalg.block_diag(weights, vanilla / slack)


def _return_probes(model: AffineAssets, area: Array) -> tuple[Array, Array]:
    """Lewis's formula bounds a vanilla's bias by ∫|error at z = ½ + iu| du / (π(u² + ¼))."""
    n = model.asset_count
    variances = model.loadings().variances(area)
    chosen = jnp.argsort(variances)[np.linspace(0, n - 1, min(n, _ASSETS)).round().astype(int)]
    inverse = jnp.sqrt(_reciprocal(variances[chosen]))[:, None]
    u = inverse * _FREQUENCIES.astype(area.dtype)
    # The first node also stands for all the frequencies below it.
    du = u * np.where(_FREQUENCIES[0] < _FREQUENCIES, np.log(2), 2**0.5).astype(area.dtype)
    z = (0.5 + 1j * u)[..., None] * jnp.eye(n, dtype=area.dtype)[chosen, None]
    return z.reshape(-1, n), jax.scipy.linalg.block_diag(*(inverse * du / (np.pi * (u * u + 0.25))))


def _least_counts(
    model: OneProcess, starts: Array, spans: Array, probes: Probes, weights: Array
) -> Array:
    """For each span, the real number of steps at which the largest weighted error is one."""

    def double(state: tuple) -> tuple:
        count, coarse, earlier, found = state
        fine = jax.vmap(scheme_exponent, (None, 0, 0, None, 0))(model, starts, spans, count, probes)
        # Steps that are far too long make the transform zero at every probe, which would look like
        # convergence. So the first probe is compared in logarithms.
        changes = abs(jnp.exp(fine) - jnp.exp(coarse)).at[:, 0].set(abs(fine - coarse)[:, 0])
        change = (weights * changes[:, None]).sum(-1).max(-1)
        # Richardson's estimate. The order tends to two, but may be nearer one for few steps.
        ratio = jnp.clip(jnp.nan_to_num(earlier / change, nan=4), 2, 4)
        error = change / (ratio - 1)
        enough = count * jnp.maximum(error ** (1 / jnp.log2(ratio)), 0.5)
        return 2 * count, fine, change, jnp.where(jnp.isnan(found) & (error <= 1), enough, found)

    def pending(state: tuple) -> Array:
        return (state[0] <= _MOST) & jnp.isnan(state[-1]).any()

    unknown = jnp.full_like(spans, jnp.nan)
    state = (jnp.int32(1), jnp.full_like(probes.v[..., 0, 0], jnp.nan), unknown, unknown)
    found = lax.while_loop(pending, double, state)[-1]
    # Where the search did not converge, take enough steps to resolve the fastest mean reversion.
    return jnp.where(jnp.isnan(found), jnp.maximum(5 * size(model.process.M) * spans, _MOST), found)


def _reciprocal(x: Array) -> Array:
    return jnp.where(x > jnp.finfo(x.dtype).tiny ** 0.5, 1 / x, 0)
