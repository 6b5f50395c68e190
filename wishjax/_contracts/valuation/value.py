"""The values of contracts, and their Greeks."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from ..._models.rates import is_rate_model
from ..._numerics import checks
from ..._simulation.arguments import path_count, without_derivative
from ..._warnings import AccuracyWarning
from ..base import Contract
from ..snapshot import Snapshot
from . import model_gradient
from .estimator import GROUPS, Estimator, combined, control_means
from .fixings import Dated, dated
from .rates import bermudan_values
from .result import Outputs, Valuation, standard_error, valuation
from .scenarios import Scenarios, exact_bumps, scenarios
from .shared_paths import Settings, SharedPaths, prepared
from .variances import fixed

_FIRST_PATHS = 2**14  # Greeks start with twice as many. Each later round doubles the paths.
_MOST_PATHS = 2**21
_TRACED_PATHS = 2**16
_ERROR_OF_SPOT = 1e-5  # A standard error that is enough for any value, at the default tolerance
_TOLERANCE = 0.003
_NO_MIXED = (
    "simulated Greeks have no derivative with respect to the model. Differentiate value without "
    "greeks, or take differences with the same key and paths"
)


def value(
    snapshot: Snapshot,
    contracts: Contract | Sequence[Contract],
    greeks: bool = False,
    paths: int | None = None,
    key: PRNGKeyArray | None = None,
    *,
    minimum_variance: bool = False,
    tolerance: float = _TOLERANCE,
    steps: float | None = None,
    watch: float = 52,
    progress: Callable[[int, int], None] | None = None,
) -> Valuation:
    """Value contracts: by a transform where there is one, and all others on shared paths.

    The value has derivatives in the spot, the curves and the contracts' terms, and first
    derivatives in the model by reverse mode.

    Args:
        snapshot: The model and its market.
        contracts: One contract, or a list of them for results that are arrays.
        greeks: Give delta, gamma and theta too, each with its standard error.
        paths: The number of paths. By default they are doubled until `tolerance` is met, up to
            2,097,152. Under `jit`, `vmap` or `grad` the default is 65,536.
        key: A JAX random key. The default is fixed, so a valuation can be repeated.
        minimum_variance: With `greeks`, give the minimum-variance delta too. That takes one more
            simulation for each asset.
        tolerance: The standard error to reach, as a share of each value. A 300th of it, as a share
            of the spot or of a notional of one, is enough too.
        steps: The simulation's steps a year. By default, as many as keep its bias small.
        watch: How often a year, at least, a continuous barrier or an American option looks at the
            paths. Doubling it about halves their bias.
        progress: Called with the paths done, and the paths of the current round.

    Raises:
        ValueError: If a contract does not suit the snapshot, or if one must be simulated and the
            model is outside the Gindikin bound.
    """
    settings = checked_settings(key, steps, watch)
    paths = None if paths is None else path_count("paths", paths, GROUPS)
    tolerance = float(checks.positive("tolerance", tolerance, np.dtype(float)))
    if minimum_variance and not greeks:
        raise ValueError("minimum_variance needs greeks=True")
    if is_rate_model(getattr(snapshot, "model", None)):
        if greeks:
            raise ValueError(
                "a model of rates has no spot, so no greeks: differentiate the value in the curve"
            )
        listed, single = _listed(snapshot, contracts)
        outputs = bermudan_values(snapshot, listed, paths, settings.key, settings.steps, tolerance)
        return valuation(outputs, (), single)
    book, single = checked_book(snapshot, contracts)
    moves = scenarios(snapshot, greeks, minimum_variance, exact=True)
    found: list[Any] = [by_transform(each, moves) for each in book]
    if rest := [i for i, each in enumerate(found) if each is None]:
        if greeks:
            snapshot = without_model_derivative(snapshot)
        moves = scenarios(snapshot, greeks, minimum_variance, exact=False)
        own = [book[i] for i in rest]
        shared, estimators = prepared(own, moves, settings, paths)
        outputs, late = simulated(own, estimators, shared, moves, paths, tolerance, progress)
        for i, each in zip(rest, outputs, strict=True):
            found[i] = each
        if late:
            which = "the contract" if single else f"contracts {[rest[i] for i in late]}, from 0,"
            warnings.warn(
                f"the cap of {_MOST_PATHS:,} paths stopped {which} before the standard error was "
                f"{tolerance:.2%} of the value. Pass paths= (--paths) for more",
                AccuracyWarning,
                stacklevel=2,
            )
    return valuation(found, snapshot.spot.shape, single)


def _listed(snapshot: Any, contracts: Any) -> tuple[list[Any], bool]:
    checks.instance("snapshot", snapshot, Snapshot)
    single = isinstance(contracts, Contract)
    if not single and not (isinstance(contracts, list | tuple) and contracts):
        raise ValueError(
            f"contracts must be one contract or a non-empty list of them, got {contracts!r:.60}"
        )
    return [contracts] if single else list(contracts), single


def checked_book(snapshot: Any, contracts: Any) -> tuple[list[Dated], bool]:
    """The checked contracts, and whether one was given by itself."""
    (listed, single), book = _listed(snapshot, contracts), []
    if is_rate_model(snapshot.model):
        raise ValueError(
            "only value takes contracts on rates. For their risk, pass a function of the model "
            "that calls it"
        )
    for number, contract in enumerate(listed):
        try:
            book.append(dated(contract, snapshot))
        except ValueError as error:
            place = "" if single else f"contract {number}, "
            raise ValueError(f"{place}{type(contract).__name__}: {error}") from None
    return book, single


def checked_settings(key: Any, steps: Any, watch: Any) -> Settings:
    def rate(name: str, x: Any) -> float:
        return float(
            checks.positive(name, checks.shaped(name, x, np.dtype(float), ()), np.dtype(float))
        )

    key = jax.random.key(0) if key is None else key
    return Settings(key, None if steps is None else rate("steps", steps), rate("watch", watch))


def without_model_derivative(snapshot: Snapshot) -> Snapshot:
    return model_gradient.with_model(snapshot, without_derivative(snapshot.model, _NO_MIXED))


def by_transform(each: Dated, moves: Scenarios) -> Outputs | None:
    """The outputs of a contract that needs no paths."""
    if each.contract.price_shape != ():
        return None
    snapshot = moves.days[0].snapshot
    ones = np.ones(snapshot.spot.shape, snapshot.model.dtype)
    bumps = exact_bumps(each, snapshot) if moves.greeks else ones
    values = []
    for day, factors in zip(moves.days, moves.factors(bumps), strict=True):
        values.append(each.contract.exact(each.market(*day, factors)))
        if values[0] is None:
            return None
    means = _weighted(moves.weights(bumps), values)
    none: Any = np.zeros((len(means), GROUPS), means.dtype)
    return Outputs(means, none)


def _weighted(weights: Any, values: list[Any]) -> Any:
    return combined(weights, checks.namespace(values).concatenate(values))


def simulated(
    book: list[Dated],
    own: list[Estimator],
    shared: SharedPaths,
    moves: Scenarios,
    paths: int | None,
    tolerance: float = _TOLERANCE,
    progress: Callable[[int, int], None] | None = None,
) -> tuple[list[Outputs], list[int]]:
    """The outputs of contracts on shared paths, and which of them missed the tolerance."""
    known = [
        x.explained(control_means(x, each, moves.days)) for x, each in zip(own, book, strict=True)
    ]
    if paths is None and checks.is_traced(shared.samplers, own, known):
        paths = _TRACED_PATHS
    sums: list[Any] = [0] * len(book)
    found: list[Any] = [None] * len(book)
    active, start, stop = range(len(book)), 0, paths or _FIRST_PATHS * (1 + moves.greeks)
    while active and (paths or stop <= _MOST_PATHS):
        done = (lambda n, stop=stop: progress(n, stop)) if progress else lambda _: None
        more = shared.group_sums([own[i] for i in active], start, stop, done)
        for i, new in zip(active, more, strict=True):
            sums[i] = sums[i] + new
            found[i] = _finished(book[i], own[i], moves, shared, _averaged(sums[i], stop), known[i])
        wanting = (i for i in active if _too_noisy(found[i], book[i], own[i], tolerance))
        active, start, stop = [] if paths else list(wanting), stop, 2 * stop
    return found, list(active)


def _averaged(sums: Any, paths: int) -> Outputs:
    counts = (paths // GROUPS + (np.arange(GROUPS) < paths % GROUPS)).astype(sums.dtype)
    means = sums.sum(1) / paths
    deviations = (sums - counts * means[:, None]) / paths * (GROUPS / (GROUPS - 1)) ** 0.5
    return Outputs(means, fixed(deviations), paths)


def _finished(
    each: Dated, own: Estimator, moves: Scenarios, shared: SharedPaths, rest: Outputs, known: Any
) -> Outputs:
    """The outputs, from the means of the residuals and those of the controls."""
    model, (means, deviations, paths) = moves.days[0].snapshot.model, rest
    if checks.is_traced(model) and not moves.greeks:
        means = means + model_gradient.attached(model, each, own, shared, means[0], paths)
    means = means + known
    # A payoff may hide a NaN in its terms behind a comparison.
    terms = [x.sum() for x in jax.tree.leaves(fixed(each.contract)) if checks.is_traced(x)]
    means = means + 0 * sum(terms)
    if each.contract.price_shape == ():
        days = zip(moves.days, own.factors, strict=True)
        now = [each.contract.exercised_today(each.market(*day, factors)) for day, factors in days]
        if now[0] is not None:
            now, xp = _weighted(own.weights, now), checks.namespace(now, means)
            better = (now[0] >= means[0]) & (now[0] > 0)
            means, deviations = xp.where(better, now, means), xp.where(better, 0, deviations)
    return Outputs(means, deviations, paths)


def _too_noisy(found: Outputs, each: Dated, own: Estimator, tolerance: float) -> bool:
    unit = 1 if each.contract.per_notional else own.views[0].spot.min()
    enough = tolerance * max(abs(found.means[0]), _ERROR_OF_SPOT / _TOLERANCE * unit)
    return bool(standard_error(found.deviations[0]) > enough)
