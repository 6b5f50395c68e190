"""Running a planned simulation on any range of path numbers."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, UInt32

from .._models.base import Model
from .._numerics.matrices import poison
from .intervals import ComponentPaths, history, plain_draw
from .noise import Noise, independent_seed
from .paths import Paths, assemble
from .plan import Plan
from .scheme import walk

_LANES = 64  # A block's width is a multiple of this, since XLA vectorises other widths poorly.


class Sampler(eqx.Module):
    """A checked and planned simulation. `plans` has an entry for each of the model's components."""

    model: Model
    times: Float[Array, " times"]
    plans: tuple[Plan, ...]
    valid: Bool[Array, ""]
    seed: UInt32[Array, "2"]
    antithetic: Bool[Array, ""]
    integrate: bool = eqx.field(static=True)

    def sample(self, first: Any, paths: int) -> Paths:
        """The paths numbered from `first`."""
        # Each component is a program of its own, so that equal shapes share their compilation.
        histories = [
            _run(plan, self.noise(number, first), self.valid, paths, self.integrate)
            for number, plan in enumerate(self.plans)
        ]
        return _assemble(self.model, self.times, histories)

    def noise(self, component: int, first: Any) -> Noise:
        """A component's noise, with `path` set to the number of a chunk's first path."""
        return Noise(independent_seed(self.seed, component), first, 0, 0, self.antithetic)


def blocks(first: Any, paths: int, entries: int) -> UInt32[Array, "blocks width"]:
    """Path numbers from `first`, in blocks that are simulated one after another.

    `entries` is the size of one path's state. There may be a few more numbers than `paths`.
    """
    # On a CPU a block should fit in the cache. An accelerator needs far larger blocks to be busy.
    room = 8192 if jax.default_backend() == "cpu" else 2**22
    count = -(-paths // max(room // entries, 4 * _LANES))
    width = -(-paths // (count * _LANES)) * _LANES
    return first + jnp.arange(count * width, dtype=jnp.uint32).reshape(count, width)


def paths_first(x: Float[Array, "blocks *shape width"], paths: int) -> Float[Array, "paths *shape"]:
    return jnp.moveaxis(x, -1, 1).reshape(-1, *x.shape[1:-1])[:paths]


@eqx.filter_jit
def _run(plan: Plan, noise: Noise, valid: Array, paths: int, integrate: bool) -> ComponentPaths:
    def block(numbers: Array) -> ComponentPaths:
        own = noise._replace(path=numbers)
        return history(plan, walk(plan, own, integrate), own, plain_draw)

    found = jax.lax.map(block, blocks(noise.path, paths, plan.L0.size))
    return jax.tree.map(lambda x: paths_first(poison(x, valid), paths), found)


_assemble = jax.jit(assemble)
