"""The simulation that a book's contracts share."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics import checks
from ..._simulation.path_chunks import PathChunks
from ..._simulation.sampler import Sampler
from ..._simulation.steady import replanned, steady_sampler
from . import estimator as estimators
from .estimator import GROUPS, Estimator
from .fixings import Dated
from .scenarios import Scenarios
from .timeline import timeline
from .variances import fixed
from .views import Sample, sample_of

_PILOT_PATHS = 8192  # Or half the paths asked for, if that is fewer
_PILOT_START = 2**31  # The number of the first pilot path. No valuation comes as far.
_LARGEST_CHUNK = 2048
_CHUNK_ENTRIES = 2**22


class Settings(NamedTuple):
    """The arguments of `value` that shape the simulation."""

    key: Any
    steps: float | None
    watch: float


class SharedPaths(NamedTuple):
    """One sampler for each day of the scenarios. All have the same random numbers.

    Attributes:
        samplers: The samplers.
        size: The paths in a chunk.
        with_state: Whether some contract needs the state.
    """

    samplers: tuple[Sampler, ...]
    size: int
    with_state: bool

    def samples(self, first: Any, days: slice = slice(None)) -> list[Sample]:
        """The chunk that starts at the path `first`, on each day."""
        return [
            sample_of(each.model, each.sample(first, self.size), self.with_state)
            for each in self.samplers[days]
        ]

    def group_sums(
        self, book: Sequence[Estimator], start: int, stop: int, done: Callable[[int], None]
    ) -> list[Float[Array, "outputs groups"]]:
        """For each contract, the sums of its residuals on the paths from `start` to `stop`."""
        chunks = PathChunks(stop - start, self.size)

        def include(sums: list[Any], first: Any) -> list[Any]:
            samples, wanted = self.samples(first + np.uint32(start)), chunks.wanted(first)
            found = (
                estimators.group_sums(estimators.outputs(x, samples), x.coefficients, wanted)
                for x in book
            )
            sums = [old + _plain(new) for old, new in zip(sums, found, strict=True)]
            if not checks.is_traced(first):
                done(min(start + int(first) + self.size, stop))
            return sums

        zeros = [np.zeros((len(x.weights), GROUPS), x.weights.dtype) for x in book]
        return chunks.fold(include, zeros, (self.samplers, book))


def prepared(
    book: Sequence[Dated], moves: Scenarios, settings: Settings, paths: int | None
) -> tuple[SharedPaths, list[Estimator]]:
    """Plan the paths, and learn each contract's rule and coefficients on pilot paths."""
    model = fixed(moves.days[0].snapshot.model)
    line = timeline(book, model, settings.watch)
    times = line.simulated
    samplers = [steady_sampler(model, times, settings.key, settings.steps)]
    for snapshot, elapsed in moves.days[1:]:
        # An interval that the roll passes keeps a trace of length, and so its random numbers.
        rolled = np.maximum(times - elapsed, 1e-12 * times)
        samplers.append(replanned(samplers[0], fixed(snapshot.model), rolled))
    entries = len(times) * sum(plan.L0.size + 1 for plan in samplers[0].plans)
    size = int(np.clip(2 ** int(np.log2(_CHUNK_ENTRIES / entries)), GROUPS, _LARGEST_CHUNK))
    shared = SharedPaths(tuple(samplers), size, any(x.contract.learns for x in book))
    own = [
        estimators.estimator(each, line, steps, moves)
        for each, steps in zip(book, line.steps, strict=True)
    ]
    pilot = int(np.clip(paths // 2, _LARGEST_CHUNK, _PILOT_PATHS)) if paths else _PILOT_PATHS
    chunks = PathChunks(pilot // size * size, size)
    return shared, _after_pilot(shared, own, chunks, entries * pilot <= 4 * _CHUNK_ENTRIES)


def _after_pilot(
    shared: SharedPaths, book: list[Estimator], chunks: PathChunks, small: bool
) -> list[Estimator]:
    """The pilot paths are not among those that give the value, so it is free of their luck.

    Each contract that learns goes through them again, so they are kept if they are `small`.
    """

    def today(first: Any) -> list[Sample]:
        return shared.samples(first + np.uint32(_PILOT_START), slice(1))

    firsts = np.arange(0, chunks.paths, shared.size, dtype=np.uint32)
    traced = checks.is_traced(shared.samplers, book) or checks.is_staging()
    today = functools.cache(today) if small and shared.with_state and not traced else today

    def taught(own: Estimator) -> Estimator:
        def lessons(first: Any) -> Any:
            return estimators.lessons(own.contract, own.views[0], *today(first))

        if traced:
            found = jax.tree.map(jnp.concatenate, jax.lax.map(lessons, firsts))
        else:
            found = jax.tree.map(lambda *x: np.concatenate(x), *map(lessons, firsts))
        return dataclasses.replace(own, contract=own.contract.learned(found))

    book = [taught(own) if own.contract.learns else own for own in book]

    def include(sums: list[Any], first: Any) -> list[Any]:
        later = shared.samples(first + np.uint32(_PILOT_START), slice(1, None))
        samples = [*today(first), *later]
        found = (estimators.outputs(own, samples) for own in fixed(book))
        return [estimators.with_pilot_paths(*x) for x in zip(sums, found, strict=True)]

    sums = chunks.fold(include, [None] * len(book), (shared.samplers, book))
    return [
        dataclasses.replace(own, coefficients=_plain(estimators.coefficients_of(x, own.weights)))
        for own, x in zip(book, sums, strict=True)
    ]


def _plain(x: Any) -> Any:
    """NumPy takes concrete results, so that small sums compile nothing."""
    return checks.namespace(x).asarray(x)
