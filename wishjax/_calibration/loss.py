"""The function that an optimiser minimises, and its Gauss–Newton derivatives."""

import abc
import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._models.exponent import total
from .._numerics.forward_mode import values_and_slopes
from .coordinates import Coordinates


class Block(eqx.Module):
    """Some data, in rows that each look at the model at a few calendar `times`."""

    times: eqx.AbstractVar[Float[Array, "rows m"]]

    # Whether its quadrature follows the model, so that its slopes are off by the quadrature's error
    moves_nodes: ClassVar[bool] = False

    @property
    @abc.abstractmethod
    def quoted(self) -> Float[Array, "rows width"]:
        """The quoted value behind each residual. `Target.cells` maps the quotes to these."""

    @abc.abstractmethod
    def quoting(self, quoted: Float[Array, "rows width"]) -> "Block":
        """The block for other quoted values, with the same nodes and weights. Pure JAX."""

    @abc.abstractmethod
    def residuals(self, model: Any, times: Float[Array, "rows n"]) -> Float[Array, "rows width"]:
        """Weighted errors, given the model's own times in place of the calendar's.

        With several clocks there are m times for each: see `part_clocks.by_component`.
        """

    def pinned(self, model: Any, times: Float[Array, "rows n"]) -> "Block":
        """If it `moves_nodes`, the block that keeps those of this model for nearby ones."""
        return self

    def trimmed(self) -> "Block":
        """A stack of such blocks, without any padding that only `linearised` knows to skip."""
        return self

    def linearised(
        self, coordinates: Coordinates, groups: list[Array], times: Float[Array, "rows n"] | None
    ) -> tuple[Float[Array, "rows width"], Float[Array, "slopes rows width"]]:
        """The residuals, and their slopes in each coordinate of `groups`.

        With `times`, the n slopes in the row's own times follow. Without, `self.times` hold.
        """

        def residuals(groups: list[Array], shift: Any) -> Array:
            at = self.times if times is None else times + shift
            return self.residuals(coordinates.unclocked(groups), at)

        shift = None if times is None else jnp.zeros_like(times[0])
        return values_and_slopes(residuals, groups, shift)


class Objective(NamedTuple):
    """Blocks of one shape, stacked. Spare ones pad the stack, so that compiled code is reused.

    The misfit is `offset` plus the sum of the squared residuals of the first `used` blocks.
    """

    blocks: Block
    used: Int[Array, ""]
    offset: Float[Array, ""]

    def trimmed(self) -> "Objective":
        """Without the spare blocks, which only the Gauss–Newton derivatives know to skip."""
        blocks = jax.tree.map(lambda x: x[: int(self.used)], jax.device_get(self.blocks))
        return self._replace(blocks=blocks.trimmed())

    def residuals(
        self, model: Any, clock: Callable[[Array], Array]
    ) -> Float[Array, "blocks rows width"]:
        """Those of every block, so the objective must be `trimmed`."""

        def own(block: Block) -> Array:
            return block.residuals(model, clock(block.times))

        if len(self.blocks.times) == 1:
            return own(jax.tree.map(lambda x: x[0], self.blocks))[None]
        return jax.lax.map(own, self.blocks)


class Expansion(NamedTuple):
    """|r|², Jᵀr and JᵀJ of residuals r with the Jacobian J: a loss and half its two derivatives."""

    value: Float[Array, ""]
    gradient: Float[Array, " size"]
    gram: Float[Array, "size size"]


class Loss(eqx.Module):
    """misfit·exp(|p|²) + |q|², where the penalty gives p and q at the coordinates.

    The misfit is a weighted mean squared error. The prior p multiplies it, which is what Bayes's
    rule gives when the size of the noise is unknown. So the prior counts for less the better the
    data are matched, and data without noise are fitted exactly.
    """

    coordinates: Coordinates
    objectives: tuple[Objective, ...]
    penalty: Any  # `family.penalty.Penalty`, or None

    def __call__(self, x: Float[Array, " size"]) -> Float[Array, ""]:
        """The loss, for `trimmed` objectives."""
        groups, rest = self.coordinates.split(x)
        model = self.coordinates.unclocked(groups)
        clock = functools.partial(self.coordinates.model_times, rest)
        misfit = jnp.zeros((), x.dtype)
        for objective in self.objectives:
            misfit += objective.offset + (objective.residuals(model, clock) ** 2).sum()
        if self.penalty is None:
            return misfit
        p, q = self.penalty(self.coordinates, x)
        return misfit * jnp.exp(_dot(p, p)) + _dot(q, q)

    def misfit_in(self, value: Array, x: Float[Array, " size"]) -> Float[Array, ""]:
        """The misfit at x, given the loss there."""
        if self.penalty is None:
            return value
        p, q = self.penalty(self.coordinates, x)
        return jnp.maximum(value - _dot(q, q), 0) * jnp.exp(-_dot(p, p))

    def expanded(self, x: Float[Array, " size"]) -> tuple[Expansion, Expansion]:
        """The loss and the misfit, each with its Gauss–Newton derivatives."""
        misfit = _sum([self._of_objective(objective, x) for objective in self.objectives])
        if self.penalty is None:
            return misfit, misfit
        p, q = map(_expansion, *values_and_slopes(lambda x: self.penalty(self.coordinates, x), x))
        growth = jnp.exp(p.value)
        with_prior = Expansion(
            growth * misfit.value,
            growth * (misfit.gradient + misfit.value * p.gradient),
            growth * (misfit.gram + misfit.value * p.gram),
        )
        return _sum([with_prior, q]), misfit

    def _of_objective(self, objective: Objective, x: Array) -> Expansion:
        coordinates, fitted = self.coordinates, self.coordinates.clock
        groups, rest = coordinates.split(x)
        size = len(x) - len(rest)

        def add(number: Array, so_far: Expansion) -> Expansion:
            block = jax.tree.map(lambda x: x[number], objective.blocks)
            if fitted is None:
                own = _expansion(*block.linearised(coordinates, groups, None))
                return _sum([so_far, own])
            # Each rate depends on its own coordinate alone.
            _, steepness = jax.jvp(fitted.rates, (rest,), (jnp.ones_like(rest),))
            times = coordinates.model_times(rest, block.times)
            residuals, slopes = block.linearised(coordinates, groups, times)
            # All the clocks' columns of the Jacobian follow from the slopes in time.
            spans = fitted.slopes(block.times)
            in_clocks = [
                jnp.einsum("mrw,rmk->krw", in_time, spans * own, precision="highest")
                for in_time, own in zip(
                    jnp.split(slopes[size:], fitted.count), steepness, strict=True
                )
            ]
            return _sum([so_far, _expansion(residuals, jnp.vstack([slopes[:size], *in_clocks]))])

        start = Expansion(objective.offset, jnp.zeros_like(x), jnp.zeros(2 * x.shape, x.dtype))
        return jax.lax.fori_loop(0, objective.used, add, start)


def agree(exact: float, seen: float, dtype: np.dtype, closely: bool = False) -> bool:
    """Whether two misfits give nearly the same root mean squared error.

    To agree `closely` they must do so however small they are, as they are for data without noise.
    """
    slack, floor = (1e-3, 1e-4 if closely else 1) if dtype == np.float64 else (5e-2, 1)
    return abs(math.sqrt(exact) - math.sqrt(seen)) <= slack * (floor + math.sqrt(seen))


def _dot(x: Array, y: Array) -> Array:
    return jnp.matmul(x, y, precision="highest")


def _expansion(residuals: Array, slopes: Array) -> Expansion:
    residuals, slopes = residuals.ravel(), slopes.reshape(len(slopes), residuals.size)
    return Expansion(_dot(residuals, residuals), _dot(slopes, residuals), _dot(slopes, slopes.T))


def _sum(terms: list[Expansion]) -> Expansion:
    return Expansion(*map(total, zip(*terms, strict=True)))
