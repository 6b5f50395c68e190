"""The values of contracts with their gradients in the model, from which vegas follow."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..._models.base import AssetModel
from ..._simulation.arguments import path_count
from ..._simulation.gradient.estimator import model_gradient
from ..._simulation.noise import independent_seed
from ..base import Contract
from ..snapshot import Snapshot
from .estimator import Estimator, control_means
from .fixings import Dated
from .model_gradient import plain_run, with_model
from .scenarios import Day, Scenarios
from .shared_paths import SharedPaths, prepared
from .value import by_transform, checked_book, checked_settings, simulated

_BATCHES = 16
_PATHS = 2**15


def value_gradients(
    snapshot: Snapshot,
    contracts: Contract | Sequence[Contract],
    paths: int | None = None,
    key: Any = None,
    *,
    steps: float | None = None,
    watch: float = 52,
    progress: Callable[[int, int], None] | None = None,
) -> tuple[np.ndarray, AssetModel]:
    """The values, and their gradients in a concrete snapshot's model.

    Each array of the gradient has a first axis for independent batches of paths, of length one if
    nothing is simulated. For a list of contracts the next axis runs over them. The other arguments
    are those of `value`, but `progress` counts batches.
    """
    (book, single), moves = checked_book(snapshot, contracts), Scenarios((Day(snapshot),))
    settings = checked_settings(key, steps, watch)
    paths = _PATHS if paths is None else path_count("paths", paths, 256)
    values: list[Any] = [by_transform(each, moves) for each in book]
    rest = [i for i, found in enumerate(values) if found is None]
    gradients: list[Any] = [
        None if x is None else [_exact(book[i], snapshot)] for i, x in enumerate(values)
    ]
    if rest:
        shared, own = prepared([book[i] for i in rest], moves, settings, paths)
        found, _ = simulated([book[i] for i in rest], own, shared, moves, paths)
        for done, (i, estimator, outputs) in enumerate(zip(rest, own, found, strict=True)):
            values[i], gradients[i] = outputs, []
            for batch in _batches(book[i], estimator, shared, snapshot, outputs.means[0], paths):
                gradients[i].append(batch)
                if progress:
                    progress(done * _BATCHES + len(gradients[i]), len(rest) * _BATCHES)
    batches = [
        _stacked([each[batch % len(each)] for each in gradients])
        for batch in range(_BATCHES if rest else 1)
    ]
    if not all(np.isfinite(x).all() for x in jax.tree.leaves(batches)):
        raise ValueError("the derivative of a contract in the model is not finite")
    result = np.array([each.means[0] for each in values]), _stacked(batches)
    return (result[0][0], jax.tree.map(lambda x: x[:, 0], result[1])) if single else result


def _exact(each: Dated, snapshot: Snapshot) -> AssetModel:
    def exact(model: AssetModel) -> Any:
        found = by_transform(each, Scenarios((Day(with_model(snapshot, model)),)))
        assert found is not None
        return jnp.asarray(found.means)[0]

    return eqx.filter_grad(exact)(snapshot.model)


def _batches(
    each: Dated, own: Estimator, shared: SharedPaths, snapshot: Snapshot, value: Any, paths: int
) -> Any:
    """The gradient on each batch: that of the residual, plus the controls' exact one."""
    model = snapshot.model
    if each.contract.price_shape == ():
        now = each.contract.exercised_today(each.market(snapshot, 0.0, own.factors[0]))
        if now is not None and now[0] >= value > 0:
            yield from [jax.tree.map(np.zeros_like, model)] * _BATCHES
            return

    def explained(model: AssetModel) -> Any:
        return own.explained(control_means(own, each, [Day(with_model(snapshot, model))]))[0]

    known, slope = eqx.filter_value_and_grad(explained)(model)
    run = plain_run(each, own, shared, value - known, -(-paths // _BATCHES))
    for batch in range(_BATCHES):
        seed = independent_seed(run.sampler.seed[::-1], batch + 1)
        sampler = dataclasses.replace(run.sampler, seed=seed)
        found = model_gradient(model, run._replace(sampler=sampler), jnp.ones_like(run.value))
        run = run._replace(search=None)  # One search for jumps of the payoff is enough.
        yield jax.tree.map(np.add, found, slope)


def _stacked(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *x: np.stack(x), *trees)
