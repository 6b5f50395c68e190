"""One simulated contract: its outputs on each path, less what its control variates explain."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._numerics import checks
from ..._numerics.ridge import ridge_solve
from ..._simulation.averages import RunningSums, merge
from ..._xla.platforms import full_precision
from ..base import Contract
from ..path import Path
from .controls import Puts, puts_for
from .fixings import Dated
from .scenarios import Day, Scenarios, simulated_bumps
from .timeline import Timeline
from .views import Sample, View, views

GROUPS = 256  # Paths are averaged in this many groups, whose scatter gives every standard error.

# A control that varies this much less than the liveliest, in variance, is given little weight. It
# may be mere rounding, or be seen on so few paths that its coefficient would be wild.
_RIDGE = 1e-7
_COLUMNS = 36  # Controls of zeros fill up to a multiple of this, so that contracts share code.
_DISPERSION = 0.3  # Of the spot on the paths that teach a rule, in standard deviations at the end


class Estimator(eqx.Module):
    """What compiled code needs of a simulated contract.

    Attributes:
        contract: The contract, without its times.
        neighbour: Likewise, a contract of known value on the same dates.
        puts: The puts among its controls.
        views: Its view on each day of the scenarios.
        factors: For each day, the factors on its spots.
        weights: The outputs as sums over the scenarios.
        coefficients: The weight of each control in each output, once a pilot run has found it.
    """

    contract: Contract
    neighbour: Contract | None
    puts: Puts
    views: tuple[View, ...]
    factors: tuple[Float[Array, "spots *assets"], ...]
    weights: Float[Array, "outputs scenarios"]
    coefficients: Float[Array, "outputs controls"] | None = None

    def value_only(self) -> "Estimator":
        assert self.coefficients is not None
        first = {"views": self.views[:1], "factors": (self.factors[0][:1],)}
        own = {"weights": self.weights[:1, :1], "coefficients": self.coefficients[:1]}
        return dataclasses.replace(self, **first, **own)

    def explained(self, means: Float[Array, "scenarios known"]) -> Float[Array, " outputs"]:
        """What `residuals` took off, on average. Controls after the known ones have mean zero."""
        assert self.coefficients is not None
        xp = checks.namespace(means, self.weights, self.coefficients)
        coefficients = xp.asarray(self.coefficients)[:, : means.shape[1]]
        return (coefficients * combined(self.weights, means)).sum(1)


def estimator(dated: Dated, line: Timeline, steps: np.ndarray, moves: Scenarios) -> Estimator:
    contract, bumps = dated.contract, simulated_bumps(dated, moves.days[0].snapshot)
    own, neighbour = tuple(views(dated, line, steps, moves.days)), contract.neighbour()
    return Estimator(
        contract.without_times(),
        neighbour and neighbour.without_times(),
        puts_for(dated, own[0]),
        own,
        tuple(moves.factors(bumps)),
        moves.weights(bumps),
    )


def control_means(own: Estimator, dated: Dated, days: Sequence[Day]) -> Any:
    """The means of the controls that do not have mean zero, with a row for each scenario."""
    rows, neighbour = [], dated.contract.neighbour()
    for day, view, factors in zip(days, own.views, own.factors, strict=True):
        means = [own.puts.means(day.snapshot.model, dated, view, dated.own(factors))]
        if neighbour is not None:
            values: Any = neighbour.exact(dated.market(*day, factors))
            means.append(checks.namespace(values).asarray(values)[:, None] / _unit(neighbour, view))
        rows.append(checks.namespace(means).concatenate(means, 1))
    return checks.namespace(rows).concatenate(rows)


def _unit(contract: Contract, view: View) -> Any:
    return 1 if contract.per_notional else view.spot


@full_precision
def combined(weights: Any, values: Any) -> Any:
    """The outputs, from values whose first axis is the scenarios'.

    Differences from the first scenario are taken first, so what does not move gives exactly 0.
    """
    xp = checks.namespace(weights, values)
    moved = xp.tensordot(weights[:, 1:], values[1:] - values[:1], 1)
    return xp.concatenate([values[:1], moved[1:]])


@eqx.filter_jit
@full_precision
def outputs(own: Estimator, samples: Sequence[Sample]) -> Float[Array, "outputs 1+controls paths"]:
    """For each output, the contract and then each control."""

    def on_path(path: Path) -> tuple[Array, Array, Array]:
        value, hedges = own.contract.hedged(path)
        if jnp.shape(value) != ():
            raise ValueError(f"payoff must return one number for a path, got {jnp.shape(value)}")
        known = [] if own.neighbour is None else [own.neighbour.payoff(path)]
        return jnp.asarray([value], hedges.dtype), jnp.asarray(known, hedges.dtype), hedges

    def scenario(view: View, sample: Sample, factor: Array) -> Array:
        value, known, hedges = view.over_paths(on_path, sample, factor)
        puts, forwards = own.puts.payoffs(view, sample, factor)
        known = [] if own.neighbour is None else [known / _unit(own.contract, view)]
        return jnp.concatenate([value, puts, *known, forwards, hedges * factor.mean()])

    values = jnp.concatenate(
        [
            jax.vmap(scenario, (None, None, 0))(view, sample, view.own(factors))
            for view, sample, factors in zip(own.views, samples, own.factors, strict=True)
        ]
    )
    spare = -values.shape[1] % _COLUMNS
    return jnp.pad(combined(own.weights, values), ((0, 0), (0, spare), (0, 0)))


@jax.jit
def residuals(found: Array, coefficients: Array) -> Float[Array, "outputs paths"]:
    """The `outputs` of the contract, less those of the controls times their coefficients."""
    return found[:, 0] - jnp.einsum("oc,ocp->op", coefficients, found[:, 1:], precision="highest")


@jax.jit
def group_sums(
    found: Array, coefficients: Array, wanted: Bool[Array, " paths"]
) -> Float[Array, "outputs groups"]:
    """The sums of the wanted `residuals` in each group."""
    kept = jnp.where(wanted, residuals(found, coefficients), 0)
    return kept.reshape(len(kept), -1, GROUPS).sum(1)


@jax.jit
def with_pilot_paths(sums: RunningSums | None, found: Array) -> RunningSums:
    """The sums for the regression on the controls, with a chunk of `outputs` added."""
    found, wanted = lax.stop_gradient(found), jnp.ones(found.shape[2], bool)
    return jax.vmap(lambda old, x: merge(old or RunningSums(), x[0], x[1:].T, wanted))(sums, found)


@jax.jit
def coefficients_of(sums: RunningSums, weights: Array) -> Float[Array, "outputs controls"]:
    rounding = 1e3 * jnp.finfo(weights.dtype).eps * abs(weights).sum(1)
    ridge = _RIDGE * jnp.diagonal(sums.xx, 0, 1, 2).max(1) + sums.count * rounding**2
    return lax.stop_gradient(jax.vmap(ridge_solve)(sums.xx, sums.xy, ridge))


@jax.jit
def lessons(contract: Contract, view: View, sample: Sample) -> Any:
    """Lessons from spots around today's, so that the rule they teach holds for bumped spots too."""
    contract, view, sample = lax.stop_gradient((contract, view, sample))
    spread = jnp.linspace(-1, 1, sample.growth.shape[-1], dtype=view.expected.dtype) * 3**0.5
    factors = jnp.exp(_DISPERSION * jnp.sqrt(view.expected[-1]) * spread)
    found = view.over_paths(contract.lesson, sample, factors)
    return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), found)
