"""A contract set against a snapshot: its dates in years, its past fixings and its assets."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._numerics import checks
from ..base import FLOAT, Contract, Market
from ..dates import checked_times, in_years
from ..snapshot import Snapshot

DIGITS = 12  # Times that agree to this many decimals of a year are one date.


class Dated(NamedTuple):
    """A checked contract.

    Attributes:
        contract: The contract, in the model's precision.
        times: Its dates in years from the snapshot, in order.
        past: The prices fixed on the first of those dates.
        asset: The asset that it is on. `None` stands for all the model's assets, or its only one.
    """

    contract: Contract
    times: Float[np.ndarray, " dates"]
    past: Float[Array, "past *assets"]
    asset: int | None

    @property
    def open(self) -> Bool[np.ndarray, " dates"]:
        """Which dates have no fixing yet."""
        return np.arange(len(self.times)) >= len(self.past)

    def own(self, x: Any) -> Any:
        """The contract's entries of an array whose last axis is the snapshot's assets, if any."""
        return x if self.asset is None else x[..., self.asset]

    def curves(self, snapshot: Snapshot, elapsed: float) -> tuple[Any, Any]:
        """Forwards and discount factors, on a snapshot that has been rolled by `elapsed` years.

        Past fixings stand in place of their forwards. A fixing that falls in the time rolled over
        is taken at the spot, and a payment in that time still counts.
        """
        ahead = np.maximum(self.times - elapsed, 0)
        forwards = self.own(snapshot.forward(ahead[self.open]))
        forwards = checks.namespace(self.past, forwards).concatenate([self.past, forwards])
        return forwards, snapshot.discount(ahead) * (self.times >= 0)

    def market(self, snapshot: Snapshot, elapsed: float, factors: Any) -> Market:
        """The market of a contract on one asset, with its spot times each of `factors`."""
        forwards, discount = self.curves(snapshot, elapsed)
        xp = checks.namespace(factors, snapshot.spot)
        spot, factors = self.own(xp.asarray(snapshot.spot)), self.own(factors)
        forwards = forwards * xp.where(self.open, factors[:, None], 1)
        times = (self.times - elapsed).astype(snapshot.model.dtype)
        return Market(snapshot.model, self.asset, spot, spot * factors, times, forwards, discount)


def dated(contract: Any, snapshot: Snapshot) -> Dated:
    """Check a contract against a snapshot."""
    checks.instance("contract", contract, Contract)
    given, dtype = checked_times("its dates", contract.dates()), snapshot.model.dtype
    times = np.round(np.asarray(in_years(given, snapshot.date), FLOAT), DIGITS)
    if (early := np.flatnonzero(np.diff(times) < 0)).size:
        one, other = given[early[0]], given[early[0] + 1]
        raise ValueError(
            f"its times must be in order and end by its expiry, got {one} before {other}"
        )
    if times[-1] < 0:
        today = f" of {snapshot.date}" if snapshot.date else ""
        raise ValueError(f"its last date, {given[-1]}, is before the snapshot{today}")
    contract = jax.tree.map(lambda x: _in_precision(x, dtype), contract)
    asset, shape = _assets(contract, snapshot)
    times, past = contract.with_past(times)
    past = np.zeros((0, *shape), dtype) if past is None else checks.positive("past", past, dtype)
    past = past.reshape(-1, *shape) if past.shape in (shape, (0,)) else past
    before, today = (times < 0).sum(), (times == 0).sum()
    if past.shape[1:] != shape or past.ndim == 0:
        raise ValueError(f"past must hold prices of shape {shape} for each date, got {past.shape}")
    if not before <= len(past) <= before + today:
        optional = ", and may add today's" if today else ""
        raise ValueError(
            f"past must give the fixing of each date before the snapshot{optional}: it has "
            f"{before} such dates, and {len(past)} fixings"
        )
    fields: Any = contract, times, past, asset
    return Dated(*fields)


def _in_precision(x: Any, dtype: np.dtype) -> Any:
    floating = isinstance(x, np.ndarray | np.generic | jax.Array) and x.dtype.kind == "f"
    return checks.namespace(x).asarray(x, dtype) if floating else x


def _assets(contract: Contract, snapshot: Snapshot) -> tuple[int | None, tuple[int, ...]]:
    """`Dated.asset`, and the shape of the contract's prices on one date."""
    asset, wanted = getattr(contract, "asset", None), contract.price_shape
    shape, count = snapshot.spot.shape, snapshot.model.asset_count
    if asset is None and wanted == () and count == 1:
        asset = 0
    if asset is not None:
        asset = checks.integer("asset", asset, 0, count - 1)
        asset, shape = asset if shape else None, ()
    if wanted == () and shape:
        raise ValueError(f"the snapshot has {count} assets, so choose one with asset, from 0")
    if wanted not in (None, shape):
        have = f"{count} assets" if shape else "one asset"
        raise ValueError(f"it has terms for {np.prod(wanted)} assets, but is valued on {have}")
    return asset, shape
