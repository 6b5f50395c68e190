"""Sample paths of the process and of the models."""

from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray

from .._models.base import Model
from .._transform.process import Wishart
from .._xla.lasting import without_derivative
from .arguments import path_count, prepare
from .paths import Paths


def simulate(
    model: Wishart | Model,
    times: Any,
    paths: int = 10_000,
    *,
    key: PRNGKeyArray,
    steps: Any = None,
    integral: bool = False,
    antithetic: bool = False,
) -> Paths:
    """Simulate a Wishart process, or any model built on such processes.

    S is sampled exactly if the process was given `alpha`, or if d = 1. Everything else has weak
    order two. Works under `jit` and `vmap`. Differentiating with respect to the model or the
    times raises `TypeError`; `monte_carlo` has derivatives with respect to the model.

    Args:
        model: A `Wishart` or a model. The parts of a `Sum` get independent noise.
        times: The times to report, non-negative and in order. They may be far apart, and include 0.
        paths: The number of paths. More paths with the same key extend the sample.
        key: A JAX random key.
        steps: The number of steps from each time to the next: one integer, or one for each time.
            By default each part takes as many as keep its bias small, and 1 where a step is exact.
        integral: Carry the integral of S for a bare process too, which takes more steps.
        antithetic: Give each odd path the mirrored random numbers of the path before it.

    Returns:
        The paths, with the path axis first and the time axis second.

    Raises:
        ValueError: If the process is outside the Gindikin bound. Traced, the paths are NaN.
    """
    paths = path_count("paths", paths, 1)
    model = without_derivative(
        model,
        "simulated paths have no derivative with respect to the model: an exact sample jumps as "
        "the parameters change. Differentiate monte_carlo instead",
    )
    return prepare(model, times, key, steps, integral, antithetic).sample(np.uint32(0), paths)
