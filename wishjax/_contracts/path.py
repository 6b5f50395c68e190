"""One simulated path, as a contract's payoff sees it."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from .steps import Steps


class Path(eqx.Module):
    """One path on a contract's dates. With several assets, `prices` has a last axis for them.

    Attributes:
        times: The dates in years from the snapshot, negative in the past.
        prices: The prices on those dates. Past ones are the contract's `past` fixings.
        discount: The discount factors to those dates. They are zero in the past, so payments
            that have been made do not count.
    """

    times: Float[Array, " dates"]
    prices: Float[Array, "dates *assets"]
    discount: Float[Array, " dates"]
    spot: Float[Array, "*assets"]  # The snapshot's own, which a bump for the Greeks leaves alone
    widths: Float[Array, "dates *assets"]  # Half the width of a step, as a share of its level
    steps: Steps

    def above(self, level: Any) -> Float[Array, "dates *assets"]:
        """`prices >= level` as 1 or 0, with the step smoothed so that it has derivatives.

        Near the level the result lies between −0.06 and 1.06. Use it as a weight that multiplies
        payments, and never multiply two steps of the same price.
        """
        width = self.widths * level
        u = jnp.clip((self.prices - level) / jnp.where(width > 0, width, 1), -1, 1)
        # The integral of a kernel with no second moment, so the bias is of order four in the width.
        smooth = 0.5 + u * (45 - u * u * (50 - 21 * u * u)) / 32
        return jnp.where(width > 0, smooth, self.prices >= level)
