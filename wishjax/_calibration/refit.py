"""The fit as a differentiable function of its quotes.

Only the quoted values change. The weights, the quadrature's nodes and the prior stay as they were.
"""

import dataclasses
import functools
import math
import warnings
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Bool, Float

from .._models.exponent import total
from .._numerics import checks
from .._numerics.matrices import poison
from .._runtime.programs import program
from .._warnings import AccuracyWarning
from .._xla.lasting import without_derivative
from .._xla.platforms import full_precision
from .family import Family
from .loss import Block, Loss, Objective, agree
from .optimisers import newton
from .optimisers.newton import Optimum
from .targets.base import Detail, Market
from .targets.cells import Cells, Shift
from .targets.combined import Targets

Quoted = tuple[Any, ...]  # An array of values for each target, concrete or traced

_HOLDS = 1e-4, 1e-3, 1e-2  # Of the squared distance from the fit, as shares of the loss
_FIRST_ORDER = (
    "refit has first derivatives with respect to the quotes, and no higher ones. Take differences "
    "of gradients"
)


class Refitter:
    """A fit's exact optimum, and all that is needed to move it with the quotes.

    Make it outside any JAX transformation.
    """

    def __init__(self, targets: Targets, family: Family, model: Any) -> None:
        if targets.main.dtype != np.float64 or checks.float_dtype() != np.float64:
            raise ValueError("refit and risk need float64: call wishjax.setup() before the fit")
        self._targets, self._family = targets, family
        self._quoted = tuple(target.quoted for target in targets.every)
        self.markets: dict[str, Market] = {
            market.name: market
            for target in targets.every
            for market in target.markets(target.quoted)
        }
        self._settle(family.point(model))

    def _settle(self, start: np.ndarray) -> None:
        """Find the optimum, on the first quadrature that the next finer one bears out."""
        main = self._targets.main
        # Few data save little on the coarse quadrature.
        details = main.details[0 if main.is_large else main.details.index("all") :]
        for detail, finer in zip(details, (*details[1:], None), strict=True):
            loss, self._cells = self._layout(detail, _with_spare_blocks)
            self._loss, self._base = self._optimum_near(loss, start)
            self._finer, self._gap = finer and self._layout(finer, Objective.trimmed), 0.0
            if self._finer is None:
                break
            seen = max(float(self._base.misfit), 0)
            check = max(float(self._finer_misfit(self._base, self._quoted)), 0)
            self._gap = abs(math.sqrt(check) - math.sqrt(seen))
            if agree(check, seen, main.dtype, closely=finer == "all"):
                break

    def _optimum_near(self, loss: Loss, start: np.ndarray) -> tuple[Loss, Optimum]:
        """The optimum near the fitted model, and the loss that has it.

        Some losses fall for ever, ever more slowly, as a parameter runs off to infinity. That of a
        yield curve usually does. The weakest of `_HOLDS` that stops the run then joins the loss.
        """
        family, shifts = self._family, _shifts(loss, self._cells, self._quoted)

        def solved(loss: Loss, x: np.ndarray) -> tuple[Loss, Optimum]:
            moving = any(objective.blocks.moves_nodes for objective in loss.objectives)
            for _ in range(2 if moving else 1):  # The second time with the optimum's own nodes
                loss = _pinned(loss, x) if moving else loss
                found = _optimum(loss, shifts, x, np.zeros(2 * x.shape), np.float64(0))
                x = np.asarray(found.x)
            return loss, found  # pyright: ignore[reportPossiblyUnboundVariable]

        def held(weight: float) -> tuple[Loss, Optimum]:
            penalty = jax.device_put(family.pulled(start, math.sqrt(weight)))
            return solved(dataclasses.replace(loss, penalty=penalty), start)

        if family.penalty is not None and family.penalty.anchor is not None:
            # The fit's own pull is towards one rotation, which the fitted model no longer shows.
            both = (solved(loss, x) for x in (start, family.starts[0]))
            return min(both, key=lambda each: (not each[1].converged, float(each[1].loss)))
        tried = [held(0.0)]
        size = float(tried[0][1].loss) + newton.LEAST_LOSS
        for share in _HOLDS:
            if _is_firm(tried[-1][1]) or not math.isfinite(size):
                break
            tried.append(held(share * size))
        return max(tried, key=lambda each: (_is_firm(each[1]), bool(each[1].converged)))

    def _layout(self, detail: Detail, trim: Any) -> tuple[Loss, tuple[Cells, ...]]:
        objectives = tuple(map(trim, self._targets.objectives(detail)))
        loss = Loss(self._family.coordinates, objectives, self._family.penalty)
        return jax.device_put((loss, tuple(each.cells(detail) for each in self._targets.every)))

    def _finer_misfit(self, found: Optimum, quoted: Quoted) -> Array:
        assert self._finer is not None
        return _misfit(self._finer[0], _shifts(*self._finer, quoted), found.x)

    @functools.cached_property
    def model(self) -> Any:
        """The model at the exact optimum for the fit's own quotes."""
        return self._family.model(self._base.x)

    def __call__(self, quoted: Any) -> Any:
        values = self._checked(quoted)
        found = _solution(self._loss, self._base, _shifts(self._loss, self._cells, values))
        x, found, values = found.x, *jax.lax.stop_gradient((found, values))
        resolved: Any = True
        if self._finer is not None:
            resolved = _is_resolved(found.misfit, self._finer_misfit(found, values), self._gap)
        if checks.is_traced(x):
            return self._family.model(poison(x, found.converged & resolved))
        if not np.isfinite(found.loss):
            raise ValueError(
                "the fitted model gives no finite error on these quotes: use calibrate"
            )
        if not found.converged:
            _warn("refit did not converge, so the model may not be the best for these quotes")
        elif not resolved:
            _warn(
                "these quotes are too far from the fit's for its quadrature, so the refit is rough"
            )
        return self._family.model(x)

    def in_quotes(self, gradients: Any) -> dict[str, np.ndarray]:
        """Gradients in the `model`, stacked along a first axis, as gradients in each market."""
        if not self._base.converged:
            _warn("the fit's exact optimum was not reached, so its sensitivities are unreliable")
        flat = [np.reshape(x, (len(x), -1)) for x in jax.tree.leaves(gradients)]
        in_x = np.hstack(flat) @ self._model_slopes
        found = _pulled_back(self._loss, self._cells, self._base.slopes, self._quoted, in_x)
        ends = np.cumsum([len(market.quoted) for market in self.markets.values()])
        return dict(zip(self.markets, np.split(np.hstack(found), ends[:-1], 1), strict=True))

    @functools.cached_property
    def _model_slopes(self) -> Float[np.ndarray, "entries size"]:
        slopes = jax.jacfwd(self._family.model)(self._base.x)
        return np.vstack([np.reshape(x, (-1, len(self._base.x))) for x in jax.tree.leaves(slopes)])

    def _checked(self, quoted: Any) -> Quoted:
        """A user's values, for each target. Markets that are not named keep their own."""
        main = self._targets.main
        names = [market.name for market in main.markets(main.quoted)]
        if not isinstance(quoted, Mapping):
            ends = np.cumsum([len(self.markets[name].quoted) for name in names])
            if not (isinstance(quoted, list | tuple) and len(quoted) == len(names) > 1):
                flat = _of_length("quoted", quoted, ends[-1])
                quoted = checks.namespace(flat).split(flat, ends[:-1])
            quoted = dict(zip(names, quoted, strict=True))
        if unknown := [name for name in quoted if name not in self.markets]:
            raise ValueError(
                f"quoted must name some of the fit's markets, {', '.join(self.markets)}, got "
                f"{unknown[0]!r}"
            )
        values = []
        for name, market in self.markets.items():
            label = "quoted" if len(self.markets) == 1 else f"the quoted values of {name}"
            own = _of_length(label, quoted.get(name, market.quoted), len(market.quoted))
            values.append(own if market.signed else checks.positive(label, own, main.dtype))
        xp, ends = checks.namespace(values), np.cumsum([len(own) for own in self._quoted])
        return tuple(xp.split(xp.concatenate(values), ends[:-1]))


def _is_firm(found: Optimum) -> bool:
    """Whether Newton's method came to rest, and did not just give up on small gains."""
    return bool(found.converged and found.left < 1e-9)


def _of_length(label: str, values: Any, length: int) -> Any:
    found = checks.array(label, values, np.dtype(np.float64))
    if found.shape != (length,):
        raise ValueError(
            f"{label} must have one value for each of the {length} quotes, got shape "
            f"{found.shape}. For several scenarios at once, use jax.vmap"
        )
    return found


def _warn(message: str) -> None:
    warnings.warn(f"{message}.", AccuracyWarning, stacklevel=4)


def _with_spare_blocks(objective: Objective) -> Objective:
    """Trimmed but for the spare blocks, with which fits of other sizes share the compiled code."""
    return objective._replace(blocks=jax.device_get(objective.blocks).trimmed())


@jax.jit
def _shifts(loss: Loss, cells: tuple[Cells, ...], quoted: Quoted) -> tuple[Shift, ...]:
    return tuple(map(Cells.shift, cells, loss.objectives, quoted))


@jax.jit
def _pinned(loss: Loss, x: Array) -> Loss:
    groups, rest = loss.coordinates.split(x)
    model = loss.coordinates.unclocked(groups)

    def pinned(block: Block) -> Block:
        return block.pinned(model, loss.coordinates.model_times(rest, block.times))

    objectives = (each._replace(blocks=jax.vmap(pinned)(each.blocks)) for each in loss.objectives)
    return dataclasses.replace(loss, objectives=tuple(objectives))


def _shifted(loss: Loss, shifts: tuple[Shift, ...]) -> Loss:
    objectives = tuple(map(Shift.applied_to, shifts, loss.objectives))
    return dataclasses.replace(loss, objectives=objectives)


@program
def _optimum(
    loss: Loss, shifts: tuple[Shift, ...], x: Array, remainder: Array, usual: Array
) -> Optimum:
    def solve(loss: Loss, shifts: tuple[Shift, ...], *start: Array) -> Optimum:
        return newton.optimum(_shifted(loss, shifts), *start)

    # Under vmap, a CPU takes the scenarios in turn. In lockstep each would last as long as the
    # longest, which only pays where a batch fills an accelerator.
    in_turn = jax.default_backend() == "cpu"
    return (sequential_vmap(solve) if in_turn else solve)(loss, shifts, x, remainder, usual)


@program
def _misfit(loss: Loss, shifts: tuple[Shift, ...], x: Array) -> Float[Array, ""]:
    return dataclasses.replace(_shifted(loss, shifts), penalty=None)(x)


@jax.jit
def _is_resolved(seen: Array, finer: Array, gap: Array) -> Bool[Array, ""]:
    """Whether a finer quadrature gives about the same error. At the fit they were `gap` apart."""
    seen, finer = jnp.sqrt(jnp.maximum(seen, 0)), jnp.sqrt(jnp.maximum(finer, 0))
    return abs(finer - seen) <= 2 * gap + 0.02 * seen + 0.005


@jax.custom_jvp
def _solution(loss: Loss, base: Optimum, shifts: tuple[Shift, ...]) -> Optimum:
    """The optimum for other quotes. Only its `x` has a derivative."""
    shifts = without_derivative(shifts, _FIRST_ORDER)
    return _optimum(loss, shifts, base.x, base.remainder, base.loss)


@_solution.defjvp
def _solution_jvp(primals: tuple, tangents: tuple) -> tuple[Optimum, Optimum]:
    loss, base, shifts = primals
    found = _solution(loss, base, without_derivative(shifts, _FIRST_ORDER))
    still = jax.tree.map(lambda a: np.zeros(a.shape, a.dtype), found)
    still = still._replace(converged=np.zeros(found.converged.shape, jax.dtypes.float0))
    return found, still._replace(x=_moved(found.slopes, tangents[2]))


@jax.jit
@full_precision
def _moved(slopes: tuple[Shift, ...], shifts: tuple[Shift, ...]) -> Float[Array, " size"]:
    """The optimum's move, to first order."""
    pairs = zip(jax.tree.leaves(slopes), jax.tree.leaves(shifts), strict=True)
    return total(jnp.tensordot(slope, shift, shift.ndim) for slope, shift in pairs)


@program
def _pulled_back(
    loss: Loss,
    cells: tuple[Cells, ...],
    slopes: tuple[Shift, ...],
    quoted: Quoted,
    gradients: Float[Array, "outputs size"],
) -> Quoted:
    _, pull = jax.vjp(lambda quoted: _moved(slopes, _shifts(loss, cells, quoted)), quoted)
    return jax.lax.map(lambda gradient: pull(gradient)[0], gradients)
