"""The moves of the market whose differences are the Greeks.

A contract is valued in several scenarios. The first is the snapshot itself. Then come a bump up and
a bump down of each spot, the next day, and for each asset the state that goes with a rise in its
price. The outputs are weighted sums of those values: the value, each delta, each gamma, theta, and
each minimum-variance delta.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._market.arrays import DAYS_A_YEAR
from ..._models.base import AffineAssets, AssetModel
from ..._models.exponent import total
from ..._numerics import checks
from ..._numerics.matrices import pair
from ..._xla.platforms import full_precision
from ..snapshot import Snapshot
from .fixings import DIGITS, Dated
from .variances import expected_variance, fixed

# Bumps of the spot for a simulated contract. The bias of a difference grows as their square.
_OF_WHOLE_LIFE = 0.15  # Standard deviations of the return until the last date
_OF_NEXT_DATE = 0.2  # Those until the next date, where a level is near
_LEAST_BUMP = 1e-5
_STATE_BUMP = 0.02  # The relative move of the state's square root


class Day(NamedTuple):
    """A snapshot that needs paths of its own, and the years by which it has been rolled."""

    snapshot: Snapshot
    elapsed: float = 0.0


class Scenarios(NamedTuple):
    """The snapshots of the scenarios. The bumps of the spot share the first one's paths.

    Attributes:
        days: The snapshot, and for Greeks the next day's and those with a moved state.
        returns: For each moved state, the return of its asset that it goes with.
    """

    days: tuple[Day, ...]
    returns: Any = None

    @property
    def greeks(self) -> bool:
        return len(self.days) > 1

    def factors(self, bumps: Any) -> tuple[Float[Array, "spots *assets"], ...]:
        """For each day, the factors on the spots. Only the first day has several."""
        ones: Any = np.ones((1, *bumps.shape), bumps.dtype)
        if not self.greeks:
            return (ones,)
        xp = checks.namespace(bumps)
        moves = xp.diag(bumps.ravel()).reshape(-1, *bumps.shape)
        return xp.concatenate([ones, 1 + moves, 1 - moves]), *[ones] * (len(self.days) - 1)

    def weights(self, bumps: Any) -> Float[Array, "outputs scenarios"]:
        if not self.greeks:
            return checks.namespace(bumps).ones((1, 1), bumps.dtype)
        spot, n = fixed(self.days[0].snapshot.spot), bumps.size
        xp = checks.namespace(spot, bumps, self.returns)
        spot, rows = (
            xp.asarray(spot).reshape(n, 1),
            np.eye(2 * n + len(self.days), dtype=spot.dtype),
        )
        base, up, down, later, moved = np.split(rows, [1, n + 1, 2 * n + 1, 2 * n + 2])
        step = spot * bumps.reshape(n, 1)
        delta = (up - down) / (2 * step)
        outputs = [base, delta, (up + down - 2 * base) / step**2, later - base]
        if self.returns is not None:
            outputs.append(delta + (moved - base) / (spot * xp.asarray(self.returns)[:, None]))
        return xp.concatenate(outputs)


def scenarios(snapshot: Snapshot, greeks: bool, minimum_variance: bool, exact: bool) -> Scenarios:
    """The scenarios of contracts that are simulated, or of those with `exact` values."""
    if not greeks:
        return Scenarios((Day(snapshot),))
    # The day is rounded as a contract's times are, so that tomorrow's date has no time left at all.
    days = Day(snapshot), Day(snapshot.rolled(1), float(np.round(1 / DAYS_A_YEAR, DIGITS)))
    if not minimum_variance:
        return Scenarios(days)
    size = np.finfo(snapshot.model.dtype).eps ** 0.25 if exact else _STATE_BUMP
    models, returns = _with_moved_states(snapshot.model, float(size))
    moved = (Day(eqx.tree_at(lambda s: s.model, snapshot, model)) for model in models)
    return Scenarios((*days, *moved), returns)


def exact_bumps(dated: Dated, snapshot: Snapshot) -> Float[Array, "*assets"]:
    """Relative bumps of the spots, as small as the rounding of a transform allows."""
    following = np.append(dated.times[dated.times > 0], 0)[:1]
    share = min(8 * float(np.finfo(snapshot.model.dtype).eps) ** 0.25, _OF_WHOLE_LIFE)
    return share * expected_variance(snapshot.model, following)[0] ** 0.5 + _LEAST_BUMP


def simulated_bumps(dated: Dated, snapshot: Snapshot) -> Float[Array, "*assets"]:
    """Relative bumps of the spots: wide against noise, but short of any level that is near."""
    following = 0.0 if dated.contract.continuous else np.append(dated.times[dated.open], 0)[0]
    near, far = expected_variance(snapshot.model, np.array([following, dated.times[-1]])) ** 0.5
    spot, levels = fixed((snapshot.spot, list(dated.contract.levels())))
    xp, bumps = checks.namespace(near, spot, levels), _OF_WHOLE_LIFE * far
    if levels:
        distance = abs(xp.stack(levels) / dated.own(xp.asarray(spot)) - 1).min(0)
        bumps = xp.minimum(bumps, xp.maximum(distance / 3, _OF_NEXT_DATE * near))
    return xp.clip(bumps, _LEAST_BUMP, 0.1)


@jax.jit
@full_precision
def _with_moved_states(model: AssetModel, size: float) -> tuple[list[AssetModel], Array]:
    """For each asset, the model after the mean move of the state that comes with a small return.

    The state moves with the returns as d⟨S, Yᵢ⟩ = (SKᵢ + KᵢᵀS) dt. Regressed on the returns, that
    gives S → (I + εK)ᵀS(I + εK), which stays positive semidefinite.
    """
    components, today = fixed(model).components(), jnp.zeros((), model.dtype)
    paced = [(part, clock.rate(today, after=True)) for part, clock in components]
    covariance = total(rate * pair(x.process.S0, x.loadings().covariance) for x, rate in paced)
    inverse = jnp.linalg.pinv(covariance, hermitian=True)
    turns = [
        jnp.tensordot(inverse, rate * x.loadings().shared_noise @ x.process.Q, 1)
        for x, rate in paced
    ]
    largest = jnp.stack([abs(K).sum(-1).max(-1) for K in turns]).max(0)
    returns = size / jnp.maximum(largest, 1)

    def moved(asset: int) -> AssetModel:
        own = iter(turns)

        def one(part: Any) -> Any:
            if not isinstance(part, AffineAssets):
                return part
            turn = jnp.eye(part.process.d, dtype=model.dtype) + returns[asset] * next(own)[asset]
            return eqx.tree_at(lambda x: x.process.S0, part, turn.T @ part.process.S0 @ turn)

        return jax.tree.map(one, model, is_leaf=lambda x: isinstance(x, AffineAssets))

    return [moved(asset) for asset in range(model.asset_count)], returns
