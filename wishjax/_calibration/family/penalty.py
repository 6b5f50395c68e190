"""What a fit prefers where the data are silent. `Loss` says how it counts against the misfit."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._models.exponent import total
from ..._numerics.parameters import Values, parameters
from ..coordinates import Coordinates, field


class _Usual(NamedTuple):
    """A parameter's usual size is `size`·(the data's vol)^`power`.

    One standard deviation of the prior is `width`: in the logarithm of a `positive` parameter, and
    otherwise in the inverse hyperbolic sine of its norm. `tail` times the norm is added to that,
    which keeps absurd sizes out. No score changes when the state is rotated.
    """

    size: float
    power: int = 0
    width: float = 1.0
    positive: bool = False
    tail: float = 0.0


_JUMPS = {
    "intensity": _Usual(0.3, 0, 1.5, positive=True),
    "mean": _Usual(0.7, 1),
    "std": _Usual(0.4, 1, positive=True),
    "Lambda": _Usual(0.5, -2),
}
_DIFFUSION = {
    "S0": _Usual(2.0, 2),
    "M": _Usual(2.0, tail=0.02),
    "Q": _Usual(2.5, 1, tail=0.4),
    "alpha": _Usual(1.0, 0, 1.5, positive=True),
    "R": _Usual(2.0),
    "rho": _Usual(1.0),
}
# The prior's standard deviation for the clock's log rate over one day. Over n days it is smaller by
# √n, as for a mean of n daily rates. So weekends and events cost little. A trend costs much, since
# mean reversion should explain that.
_CLOCK_WIDTH = 1.0
# With several clocks that holds for the mean of their log rates, and this for each one's distance
# from the mean. Each quote counts once against it, so that sparse smiles keep nearly to one clock.
_OWN_WIDTH = 2.0
# The same for the logs of today's and of the long-run variance, round those of the shortest and of
# the longest quotes. Beyond the distances `_LEVEL_WALLS` the penalty climbs steeply.
_LEVEL_WIDTHS, _LEVEL_WALLS = np.array([[0.6], [0.3]]), np.array([[1.4], [0.9]])
# The errors of neighbouring quotes are far from independent, so more quotes soon add no evidence.
_MOST_EVIDENCE = 2000
_EVIDENCE = 8
_FENCE = 3e3  # Vol points for each unit by which a matrix's entry passes its limit
_FENCE_MARGIN = 1e-3


class Penalty(eqx.Module):
    """Calling it gives p, the prior's standard scores times `strength`, and q, in vol points."""

    strength: Float[Array, ""]
    sizes: dict[str, Float[Array, ""]]
    clock_weight: Float[Array, " knots"] | None
    end_levels: Float[Array, "2 assets"] | None  # The variances to stay near
    anchor: (
        tuple[Float[Array, " size"], Float[Array, " size"]] | None
    )  # A point, and the pull to it
    fences: dict[str, tuple[Array, Array, Array]]  # Lowest and highest entries, and their unit
    tie: Float[Array, ""] | None = None  # A factor on `clock_weight`, for a part's own log rate
    own_prior: Any = None  # From `MainTarget.prior`

    def __call__(self, coordinates: Coordinates, x: Float[Array, " size"]) -> tuple[Array, Array]:
        groups, rest = coordinates.split(x)
        model = coordinates.unclocked(groups)
        values = parameters(model)
        p = [_scores(values, self.sizes)] if self.sizes else []
        if coordinates.clock is not None and self.clock_weight is not None:
            p += self.clock_scores(jnp.log(coordinates.clock.rates(rest)))
        if self.own_prior is not None:
            p.append(self.own_prior(model))
        if self.end_levels is not None:
            variances = total(_end_variances(part) for part, _ in model.components())
            ratio = jnp.log(jnp.abs(variances) / self.end_levels)
            widths, walls = (y.astype(x.dtype) for y in (_LEVEL_WIDTHS, _LEVEL_WALLS))
            p.append(ratio / widths * _wall((ratio / walls) ** 2))
        q = [] if self.anchor is None else [self.anchor[1] * (x - self.anchor[0])]
        for name, (low, high, unit) in self.fences.items():
            q.append(_FENCE / unit * (values[name] - jnp.clip(values[name], low, high)))
        p, q = (jnp.concatenate([x[:0], *map(jnp.ravel, terms)]) for terms in (p, q))
        return self.strength * p, q

    def clock_scores(self, logs: Float[Array, "clocks knots"]) -> list[Array]:
        """The standard scores of the clocks' log rates, in which they are linear."""
        weight: Any = self.clock_weight
        mean = logs.mean(0)
        own = [weight * self.tie * (row - mean) for row in logs] if len(logs) > 1 else []
        return [weight * mean, *own]


def _scores(values: Values, sizes: dict[str, Array]) -> Float[Array, " entries"]:
    """The prior's standard scores. As one vector they compile to a few kernels, not a hundred."""
    owner = np.repeat(np.arange(len(sizes)), [values[name].size for name in sizes])
    ratio = jnp.concatenate([values[name].ravel() for name in sizes])
    ratio = ratio / jnp.stack(list(sizes.values()))[owner]
    usual = np.array([(_JUMPS | _DIFFUSION)[field(name)] for name in sizes], ratio.dtype)[owner]
    _, _, width, positive, tail = usual.T
    siblings = (owner[:, None] == owner).astype(ratio.dtype)
    norm = jnp.sqrt(jnp.matmul(siblings, ratio * ratio, precision="highest") + 1e-6)
    logarithm = jnp.log(jnp.where(positive > 0, ratio, 1) + 1e-9)
    return jnp.where(positive > 0, logarithm, ratio * (jnp.arcsinh(norm) / norm + tail)) / width


def _wall(square: Array) -> Array:
    """1 + square², levelling off so that a far start keeps a finite loss."""
    return 1 + square * square / (1 + square * square / 16)


def _end_variances(part: Any) -> Float[Array, "2 assets"]:
    """Each asset's variance today and in the long run. Only the latter counts jumps."""
    (covariance, _, jumps), process = part.loadings(), part.process
    eye = jnp.eye(process.d, dtype=process.M.dtype)
    generator = jnp.kron(process.M, eye) + jnp.kron(eye, process.M)
    limit = jnp.linalg.solve(generator, -process.drift.ravel()).reshape(eye.shape)
    today, later = (jnp.diagonal((covariance * S).sum((-1, -2))) for S in (process.S0, limit))
    if jumps is not None:
        rate = jumps.intensity + (0 if jumps.Lambda is None else (jumps.Lambda * limit).sum())
        later = later + rate * jumps.mean_square()
    return jnp.stack([today, later])


def penalty(
    coordinates: Coordinates,
    *,
    count: int,
    vol: float,
    diffusion: bool,
    end_levels: np.ndarray | None,
    anchor: tuple[np.ndarray, np.ndarray] | None,
    fences: dict[str, Any],
    own_prior: Any = None,
) -> Penalty | None:
    """The penalty for `count` quotes of about this `vol`, or `None` if it would be empty.

    Jumps and a clock always have a prior, and the other parameters if `diffusion` is set. `fences`
    are the limits that no chart keeps.
    """
    usual, charts = _JUMPS | (_DIFFUSION if diffusion else {}), dict(coordinates.charts)
    sizes = {
        name: usual[field(name)].size * vol ** usual[field(name)].power
        for name in charts
        if field(name) in usual
    }
    weight = None
    if coordinates.clock is not None:
        days = 365 * np.diff(coordinates.clock.times, prepend=0)
        width = _CLOCK_WIDTH if own_prior is None else own_prior.clock_width
        weight = np.sqrt(np.maximum(days, 1)) / width
    if not sizes and not fences and weight is None and anchor is None and own_prior is None:
        return None
    inner = {}
    for name, (low, high, _) in fences.items():
        margin = np.minimum(_FENCE_MARGIN * charts[name].unit, (high - low) / 2)
        inner[name] = low + margin, high - margin, charts[name].unit
    strength = min(_EVIDENCE * count, _MOST_EVIDENCE) ** -0.5
    tie = None if weight is None else 1 / (_OWN_WIDTH * strength * count**0.5)
    fields = strength, sizes, weight, end_levels, anchor, inner, tie, own_prior
    dtype = coordinates.template.dtype
    return Penalty(*jax.tree.map(lambda x: np.asarray(x, dtype), fields))
