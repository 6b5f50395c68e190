"""The puts that serve every simulated contract as control variates."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._models.base import AssetModel
from ..._numerics import checks
from ..._pricing.products.vanilla import price
from .fixings import Dated
from .variances import fixed
from .views import Sample, View

_DEVIATIONS = np.array([-1.5, -0.6, 0.0, 0.7])  # Log strikes, in standard deviations
_SHARES = np.array([0.25, 0.5, 0.75, 1.0])  # Their dates, as shares of the contract's steps
_FEW_ASSETS = 3  # On more, each asset has puts at the last date only.


class Puts(NamedTuple):
    """Puts on each of a contract's assets. Unlike calls they have every moment.

    Attributes:
        rows: The date of each row of puts, as an index into the contract's steps.
        strikes: The strikes. The last row has the contract's own.
    """

    rows: Int[Array, " rows"]
    strikes: Float[Array, "rows 4 *assets"]

    def payoffs(self, view: View, sample: Sample, factor: Array) -> tuple[Array, Array]:
        """The puts, and forwards of mean zero, in units of the spot and with the path axis last."""
        growth, paths = view.at(sample.growth, view.steps.index[self.rows]), sample.growth.shape[-1]
        prices = (view.steps.forwards[self.rows] * factor)[..., None] * growth
        puts = jnp.maximum(self.strikes[..., None] - prices[:, None], 0) / view.spot[..., None]
        return puts.reshape(-1, paths), (factor[..., None] * (growth[:-1] - 1)).reshape(-1, paths)

    def means(self, model: AssetModel, dated: Dated, view: View, factors: Any) -> Any:
        """The means of the puts' `payoffs`, with a first axis for the `factors`."""
        maturity = view.steps.times[self.rows, None, None]
        forwards = view.steps.forwards[self.rows, None, None] * factors[:, None]

        def priced(asset: int | None, strikes: Any, forwards: Any) -> Any:
            found = price(model, strikes, maturity, forwards, call=False, asset=asset, wings=False)
            return checks.namespace(found).asarray(found)

        strikes = self.strikes[:, None]
        if view.spot.ndim == 0:
            found = priced(dated.asset, strikes, forwards)
        else:
            each = [priced(i, strikes[..., i], forwards[..., i]) for i in range(len(view.spot))]
            found = checks.namespace(each).stack(each, -1)
        return (found / view.spot).swapaxes(0, 1).reshape(len(factors), -1)


def puts_for(dated: Dated, view: View) -> Puts:
    (forwards, own), expected = (
        fixed((view.steps.forwards, dated.contract.strikes())),
        view.expected,
    )
    xp, last = checks.namespace(forwards, expected, own), len(expected) - 1
    first = min(int((view.steps.times == 0).sum()), last)
    shares = _SHARES if view.spot.size <= _FEW_ASSETS else _SHARES[-1:]
    rows = np.append(first - 1 + np.ceil(shares * (last - first + 1)).astype(int), last)
    deviations = np.expand_dims(_DEVIATIONS, tuple(range(1, expected.ndim))).astype(expected.dtype)
    strikes = forwards[rows, None] * xp.exp(deviations * xp.sqrt(expected[rows, None]))
    further = forwards[last] * xp.exp(1.7 * deviations * xp.sqrt(expected[last]))
    own = xp.stack([*own, *further[[0, 3, 1, 2], ...]][:4])
    fields: Any = rows, xp.concatenate([strikes[:-1], own[None]])
    return Puts(*fields)
