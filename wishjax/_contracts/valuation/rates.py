"""The values of Bermudan swaptions, each on paths of its own."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._market.swaps import coupon_schedule
from ..._models.exponent import total
from ..._models.forward_rates import moves_forward_rates
from ..._models.rates import rate_components
from ..._numerics import checks
from ..._simulation.monte_carlo import mean_payoff
from ..._simulation.path_bonds import bonds_over_account
from ..._simulation.paths import Paths
from ..._simulation.simulate import simulate
from ..._warnings import AccuracyWarning
from ..._xla.platforms import full_precision
from ..exercise import Rule, learn, stopping
from ..products.bermudan_swaption import BermudanSwaption
from ..snapshot import Snapshot
from .estimator import GROUPS
from .result import Outputs
from .variances import fixed

_CHUNK = 2**14  # Paths at a time. One chunk teaches the rule.
_MOST_PATHS, _TRACED_PATHS = 2**21, 2**16
_SMALLEST_VALUE = 1 / 300  # Of the notional. A smaller value needs no smaller error than this one.


class _Swaps(NamedTuple):
    """The swap that each time of exercise starts. The first of its dates is that time."""

    dates: Float[Array, "times dates"]
    today: Float[Array, "times dates"]  # Their discount factors
    accruals: Float[Array, "times dates-1"]
    strike: Float[Array, ""]
    sign: float


def bermudan_values(
    snapshot: Snapshot,
    book: Sequence[Any],
    paths: int | None,
    key: Any,
    steps: float | None,
    tolerance: float,
) -> list[Outputs]:
    found = []
    for number, contract in enumerate(book):
        if not isinstance(contract, BermudanSwaption):
            raise ValueError(
                f"a model of rates values only a BermudanSwaption, got {type(contract).__name__}"
            )
        own_key = jax.random.fold_in(key, number)
        mean, error, count = _value(snapshot, contract, paths, own_key, steps, tolerance)
        # The contracts' errors are independent, so each stands in a group of its own.
        deviations = fixed(error) * (np.arange(GROUPS) == number % GROUPS)
        found.append(Outputs(mean[None], deviations[None], count))
    return found


def _value(
    snapshot: Snapshot,
    contract: BermudanSwaption,
    paths: int | None,
    key: Any,
    steps: float | None,
    tolerance: float,
) -> tuple[Array, Array, int]:
    model, (times, swaps) = snapshot.model, _swaps(snapshot, contract)
    counts = None if steps is None else np.maximum(np.ceil(steps * np.diff(times, prepend=0)), 1)
    learning, valuing = jax.random.split(key)
    sample = simulate(fixed(model), times, _CHUNK, key=learning, steps=counts)
    rule, trial = _learned(fixed(model), fixed(swaps), sample)
    if paths is None and checks.is_traced(model, swaps, trial):
        paths = _TRACED_PATHS
    elif paths is None:
        enough = tolerance * max(float(trial.mean()), _SMALLEST_VALUE)
        paths = _CHUNK * math.ceil(1.1 * (float(trial.std()) / enough) ** 2 / _CHUNK + 1e-9)
        if paths > _MOST_PATHS:
            paths = _MOST_PATHS
            message = f"the cap of {paths:,} paths leaves a standard error above the tolerance"
            warnings.warn(f"{message}. Pass paths= for more", AccuracyWarning, stacklevel=4)

    def payoff(paths: Paths) -> Array:
        return _payoff(model, swaps, rule, paths)

    # At the best rule the holder is indifferent on its boundary, so its jumps there average out.
    value, error = mean_payoff(
        model, payoff, times, paths, valuing, counts, chunk=_CHUNK, check_jumps=False
    )
    return value, error, paths


def _swaps(snapshot: Snapshot, contract: BermudanSwaption) -> tuple[np.ndarray, _Swaps]:
    """The times of exercise that are left, and their swaps."""
    first, *later = np.asarray(snapshot.years(list(contract.dates())), float)
    end = first + contract.tenor
    if contract.exercise is None:
        later = list(end - np.arange(1, contract.coupons) / contract.frequency)
    if wrong := [t for t in later if not first <= t < end]:
        raise ValueError(
            f"each time of exercise must lie from the expiry to before the swap's end, {first:.4g} "
            f"to {end:.4g} years, got {wrong[0]:.4g}"
        )
    times = np.unique([t for t in (first, *later) if t >= 0]).astype(snapshot.model.dtype)
    if not times.size:
        raise ValueError("every time of exercise is in the past")
    lives, accruals = coupon_schedule(end - times, contract.frequency, contract.coupons)
    dates = (times[:, None] + np.pad(lives, [(0, 0), (1, 0)])).astype(times.dtype)
    sign = 1.0 if contract.payer else -1.0
    fields: Any = dates, snapshot.discount(dates), accruals.astype(times.dtype), contract.strike
    return times, _Swaps(*fields, sign=sign)


def _choices(model: Any, swaps: _Swaps, paths: Paths) -> tuple[Array, Array]:
    """The deflated value of exercising at each time, and the features of the state there."""
    bonds = bonds_over_account(model, paths, swaps.dates, swaps.today)
    deflator, last, annuity = (
        bonds[..., 0],
        bonds[..., 1],
        (swaps.accruals * bonds[..., 1:]).sum(-1),
    )
    lives = swaps.dates[:, 1:] - swaps.dates[:, :1]
    nearest = jnp.take_along_axis(bonds[..., 1:], lives.argmin(1)[None, :, None], -1)[..., 0]
    rate = (deflator - last) / annuity
    slope = rate - jnp.log(deflator / nearest) / jnp.maximum(lives.min(1), 1e-3)
    features = jnp.stack([rate, slope, _variance(model, swaps, paths) ** 0.5, deflator], 1)
    return swaps.sign * annuity * (rate - swaps.strike), fixed(features)


@full_precision
def _variance(model: Any, swaps: _Swaps, paths: Paths) -> Float[Array, "paths times"]:
    """That of the last bond's price, or for a short rate the size of the state."""
    states = jax.tree.leaves(paths.S)
    if not moves_forward_rates(model):
        return jnp.trace(states[0], axis1=-2, axis2=-1)
    ends = (part.exposure(swaps.dates, swaps.dates[:, :2]) for part, _ in rate_components(model))
    gaps = (own[:, 1] - own[:, 0] for own in ends)
    terms = (jnp.einsum("ti,ptij,tj->pt", x, S, x) for x, S in zip(gaps, states, strict=True))
    return abs(total(terms))


@jax.jit
def _payoff(model: Any, swaps: _Swaps, rule: Rule, paths: Paths) -> Float[Array, " paths"]:
    exercise, features = _choices(model, swaps, paths)
    chosen = stopping(rule, exercise, features)
    return jnp.maximum(jnp.take_along_axis(exercise, chosen[:, None], 1)[:, 0], 0)


@jax.jit
def _learned(model: Any, swaps: _Swaps, sample: Paths) -> tuple[Rule, Float[Array, " paths"]]:
    """The rule, and its payoffs on the paths that taught it."""
    rule = learn(*_choices(model, swaps, sample))
    return rule, _payoff(model, swaps, rule, sample)
