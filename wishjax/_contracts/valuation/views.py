"""From a book's shared paths to the `Path` of one contract."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ..._models.base import AssetModel
from ..._models.exponent import total
from ..._numerics import checks
from ..._numerics.matrices import planes
from ..._simulation.paths import Paths
from ..._xla.fusion import stored
from ..._xla.platforms import full_precision
from ..path import Path
from ..steps import Point, Steps
from .fixings import Dated
from .scenarios import Day
from .timeline import Timeline
from .variances import expected_variance, fixed, outlook

# Half the width of a smoothed step, in standard deviations of the return between two dates
_STEP_WIDTH = 0.3


class Sample(NamedTuple):
    """Paths from today on, with the path axis last. The fields are those of a `Point`.

    `state` holds each component's entries, and then a 1.
    """

    log_return: Float[Array, "times *assets paths"]
    growth: Float[Array, "times *assets paths"]
    variance: Float[Array, "times *assets paths"]
    skew: Float[Array, "times *assets paths"]
    jumps: Float[Array, "times *assets paths"]
    state: Float[Array, "times terms paths"] | None


@jax.jit(static_argnames="with_state")
@full_precision
def sample_of(model: AssetModel, paths: Paths, with_state: bool) -> Sample:
    def from_today(x: Any) -> Array:
        x = jnp.moveaxis(x, 0, -1)
        return stored(jnp.concatenate([jnp.zeros_like(x[:1]), x]))

    times, variances, skews = jnp.pad(paths.times, (1, 0)), [], []
    for (part, clock), area in zip(
        model.components(), jax.tree.leaves(paths.integral), strict=True
    ):
        area, (covariance, shared_noise, _) = from_today(area), part.loadings()
        own = jnp.diagonal(covariance).transpose(2, 0, 1)
        # The covariation of Tr[CS] with the log price is 2 Tr[C ∫S LQ], for its loading L on W.
        variance, skew = (
            (x[None, ..., None] * area[:, None]).sum((2, 3))
            for x in (own, 2 * shared_noise @ part.process.Q @ own)
        )
        pace = jnp.diff(clock(times)) / jnp.maximum(jnp.diff(times), 1e-30)
        variances.append(variance)
        skews.append(jnp.diff(skew, axis=0) * pace[:, None, None])
    log_return, state = from_today(paths.log_return), None
    skew = lax.scan(lambda x, dx: (x + dx, x + dx), 0 * skews[0][0], total(skews))[1]
    skew = jnp.pad(skew, ((1, 0), (0, 0), (0, 0)))
    if with_state:
        # No rule is asked about today, so its state is left at zero.
        entries = [from_today(S.reshape(*S.shape[:2], -1)) for S in jax.tree.leaves(paths.S)]
        state = lax.stop_gradient(jnp.concatenate([*entries, jnp.ones_like(entries[0][:, :1])], 1))
    variance, skew = (x.reshape(log_return.shape) for x in (total(variances), skew))
    return Sample(log_return, jnp.exp(log_return), variance, skew, from_today(paths.jumps), state)


class Dates(NamedTuple):
    """Some of the timeline's places, with their market."""

    index: Any  # pyright: ignore[reportIncompatibleMethodOverride]
    times: Any
    forwards: Float[Array, "dates *assets"]
    discount: Float[Array, " dates"]


class View(NamedTuple):
    """All that turns a shared path into a contract's own, on one day. See `Path` and `Steps`."""

    asset: Int[Array, ""] | None
    spot: Float[Array, "*assets"]
    dates: Dates
    open: Array
    widths: Float[Array, "dates *assets"]
    steps: Dates
    expected: Float[Array, "steps *assets"]
    outlook: Float[Array, "kinds steps terms"] | None

    def at(self, x: Array, index: Array) -> Array:
        """The contract's assets, at some places of a `Sample`'s array."""
        return x[index] if self.asset is None else x[:, self.asset][index]

    def own(self, factors: Array) -> Array:
        """The contract's entries of factors on the snapshot's spots, which are on the last axis."""
        return factors if self.asset is None else factors[..., self.asset]

    def over_paths(self, f: Callable[[Path], Any], sample: Sample, factor: Array) -> Any:
        """`f` of each of the contract's paths, with the path axis last.

        `factor` multiplies the spot, and may have a last axis for the paths.
        """
        dates, steps, deviations = self.dates, self.steps, ()
        log_return, growth, variance, skew, jumps = (self.at(x, steps.index) for x in sample[:5])
        log_price = jnp.log(steps.forwards)[..., None] + log_return
        if self.outlook is not None and sample.state is not None:
            squares = (
                planes.total(x[..., None] * sample.state[steps.index], 1) for x in self.outlook
            )
            deviations = tuple(jnp.sqrt(jnp.maximum(x, 0)) for x in squares)
        open_ = jnp.expand_dims(self.open, range(1, dates.forwards.ndim))

        def one(own: tuple, on_dates: Array, odd: Array, factor: Array) -> Any:
            market = steps.times, steps.discount, steps.forwards
            fields: Any = *market, *own[:3], self.expected, *own[3:]
            points = Point(*fields)
            prices = dates.forwards * jnp.where(open_, factor, 1) * on_dates
            fine = Steps(points, factor, odd)
            return f(Path(dates.times, prices, dates.discount, self.spot, self.widths, fine))

        own, odd = (
            (log_price, growth, variance, skew, jumps, deviations),
            np.arange(growth.shape[-1]) % 2 == 1,
        )
        axes = -1, -1, -1, -1 if factor.ndim > self.spot.ndim else None
        return jax.vmap(one, axes, -1)(own, self.at(sample.growth, dates.index), odd, factor)


def views(dated: Dated, line: Timeline, steps: np.ndarray, days: tuple[Day, ...]) -> list[View]:
    """A contract's view on each day. `steps` are its places on the timeline."""
    model, times = days[0].snapshot.model, line.times[steps]
    expected, widths = dated.own(expected_variance(model, times)), _widths(dated, model)
    weights = outlook(model, times, dated.asset or 0) if dated.contract.learns else None
    asset = None if dated.asset is None else np.int32(dated.asset)

    def on(day: Day) -> View:
        (snapshot, elapsed), dtype = day, model.dtype
        index = np.where(dated.open, line.index(dated.times), 0)
        own = Dates(index, (dated.times - elapsed).astype(dtype), *dated.curves(*day))
        ahead = np.maximum(times - elapsed, 0).astype(dtype)
        fine = Dates(steps, ahead, dated.own(snapshot.forward(ahead)), snapshot.discount(ahead))
        random = np.expand_dims(dated.times > elapsed + 1e-10, tuple(range(1, widths.ndim)))
        spot = dated.own(checks.namespace(snapshot.spot).asarray(fixed(snapshot.spot)))
        fields: Any = asset, spot, own, dated.open, widths * random, fine, expected, weights
        return View(*fields)

    return [on(day) for day in days]


def _widths(dated: Dated, model: AssetModel) -> Any:
    """A step must be narrow beside the move since the date before, and that until the next."""
    times, place = np.unique(np.append(0, np.maximum(dated.times, 0)), return_inverse=True)
    variance = dated.own(expected_variance(model, times))
    xp, last = checks.namespace(variance), len(times) - 1
    before = xp.diff(variance, axis=0, prepend=variance[:1])
    after = before[np.minimum(np.arange(1, last + 2), last)]
    deviation = xp.sqrt(xp.maximum(xp.minimum(before, after), 0))
    return xp.minimum(_STEP_WIDTH * deviation, 0.2)[place[1:]]
