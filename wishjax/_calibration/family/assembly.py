"""From a user's options to the family of models to search, and the points to start from."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from ..._models.clocked import Clocked
from ..._numerics import checks
from ..._numerics.parameters import (
    Values,
    declarations,
    parameters,
    rebuilt,
    with_parameters,
)
from ..._transform.paper.cameron_martin import CameronMartin
from .. import part_clocks
from ..charts import Between, Chart, Correlated, Stable, Symmetric
from ..choices import MAX_STARTS, Choices
from ..coordinates import Coordinates, field, of_component, prefixes
from ..targets.base import MainTarget
from ..targets.combined import Targets
from . import knots, limits, starts, structure
from .frozen import frozen_values
from .limits import CLOCK
from .penalty import penalty
from .search_space import Family

DEFAULT_STARTS, _STARTS_OF_SUMS = 12, 20
# Quotes leave several optima of nearly equal loss, which differ where nothing is quoted. So that
# the seed does not choose among them, an automatic fit always races the same starts, and the
# seed's own starts only challenge those.
_STANDARD_SEED, _CHALLENGERS = 0, 4


def family(targets: Targets, choices: Choices) -> Family:
    main, start = targets.main, choices.start
    choices, own_prior = main.with_defaults(choices), main.prior()
    template = structure.template(main, choices)
    start_clocks = structure.without_clocks(start, choices)[1]
    clocked, count = bool(choices.clock or start_clocks), 1
    if len(start_clocks) > 1:
        # Jumps that the start lacks begin on the clock of the first part.
        count = part_clocks.count(template)
        start_clocks = (start_clocks + start_clocks[:1])[:count]
    if choices.pull and start is None:
        raise ValueError("pull (--pull) needs a start to pull towards")
    values, started = _values(template, given=start is not None)
    _check_bound(started, choices.gindikin)
    fixed = frozen_values(choices.frozen, values, started, clocked, start_clocks, main.dtype)
    clock = None
    if CLOCK in fixed and count > 1:
        clock, clocked = knots.held_clocks(fixed[CLOCK], main.dtype), False
    elif CLOCK in fixed:
        template, clocked = Clocked(template, *fixed.pop(CLOCK)[0].maps[0]), False
        values, started = _values(template, given=True)
    held, fixed = frozenset(fixed), {k: x for k, x in fixed.items() if k != CLOCK}

    rng = np.random.default_rng(choices.seed)
    sources, challengers = _sources(rng, choices, len(template.components()))
    drawn = [_draw(source, template, main.levels, choices.gindikin) for source in sources]
    drawn[0] |= started
    draws = [values | {k: x for k, x in each.items() if k in values} | fixed for each in drawn]
    first = {name: np.asarray(x, main.dtype) for name, x in draws[0].items()}
    checked = rebuilt(with_parameters(template, first), gindikin=choices.gindikin)
    # The flag is static, so lift it in the template: fits with and without the bound then share
    # their compiled code. The charts still keep the bound.
    template = jax.tree.map(np.asarray, rebuilt(checked, gindikin=False))

    declared = {
        k: p for k, p in declarations(checked).items() if p.domain != "given" and k not in fixed
    }
    shapes = {name: values[name].shape for name in declared}
    if not declared and not clocked:
        raise ValueError("frozen must leave some parameter free")
    bounds = limits.limits(choices.bounds, shapes | ({CLOCK: ()} if clocked else {}))
    charts = {k: limits.chart(k, p, shapes[k], bounds.get(k)) for k, p in declared.items()}
    charts |= _special_charts(targets, choices, template, charts, bounds)
    if clocked:
        clock = knots.fitted_clock(targets.expiries, bounds.get(CLOCK), main.dtype, count)
    reversible = isinstance(main.method, CameronMartin) and template.largest_d > 1
    coordinates = Coordinates(template, tuple(charts.items()), reversible, clock)

    points = np.array([coordinates.encode(draw) for draw in draws])
    if clock is not None and start_clocks:
        points[0] = coordinates.encode(draws[0], knots.rates_of(start_clocks, clock.times))
    sizes = np.array([chart.size for chart in charts.values()], int)
    anchor = None
    if choices.pull:
        pulled = np.repeat([choices.pull * (name in started) for name in charts], sizes)
        anchor = points[0].copy(), np.pad(pulled, (0, points.shape[1] - len(pulled)))
    # A user's own class has no random draws, so scatter its further starts round the given one.
    scattered = np.flatnonzero(np.repeat([name not in drawn[-1] for name in charts], sizes))
    points[1:, scattered] += 0.5 * rng.normal(size=(len(points) - 1, len(scattered)))
    if started and any(_is_special(of_component(started, prefix)) for prefix in prefixes(template)):
        points[0] += 0.03 * rng.normal(size=points.shape[1])

    preference = penalty(
        coordinates,
        count=main.count,
        vol=float(np.sqrt(np.abs(main.levels).mean())),
        diffusion=own_prior is None and (choices.auto or len(template.components()) > 1),
        end_levels=main.end_levels if choices.auto and own_prior is None else None,
        own_prior=own_prior,
        anchor=anchor,
        fences={
            k: x for k, x in bounds.items() if k != CLOCK and not isinstance(charts[k], Between)
        },
    )
    points = points.astype(main.dtype)
    return Family(
        coordinates,
        points,
        bool(choices.gindikin),
        held,
        preference,
        bounds,
        challengers,
    )


def random_starts(
    models: Family, main: MainTarget, near: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Further starts. A parameter that cannot be drawn is scattered round its value at `near`."""
    coordinates, points = models.coordinates, []
    values, charts = _values(coordinates.template, given=False)[0], dict(coordinates.charts)
    for _ in range(count):
        drawn = _draw(rng, coordinates.template, main.levels, models.gindikin)
        point = coordinates.encode(values | drawn)
        kept = np.flatnonzero(
            [name not in drawn for name in charts for _ in range(charts[name].size)]
        )
        point[kept] = near[kept] + 0.5 * rng.normal(size=len(kept))
        points.append(point)
    return np.array(points, near.dtype)


def _values(template: Any, given: bool) -> tuple[Values, Values]:
    """The template's values, and those of them that a start gave."""
    values = {name: np.asarray(x, float) for name, x in parameters(template).items()}
    return values, {k: x for k, x in values.items() if given and not np.isnan(x).any()}


def _sources(rng: np.random.Generator, choices: Choices, parts: int) -> tuple[list[Any], int]:
    """The random numbers of each start, the user's own included, and how many are challengers."""
    given, default = choices.start is not None, _STARTS_OF_SUMS if parts > 1 else DEFAULT_STARTS
    if choices.starts is not None:
        return [rng] * (
            checks.integer("starts", choices.starts, int(not given), MAX_STARTS) + given
        ), 0
    if given or not choices.auto:
        return [rng] * (1 if given else default), 0
    standard = np.random.default_rng([_STANDARD_SEED, 1])
    return [standard] * default + [rng] * _CHALLENGERS, _CHALLENGERS


def _draw(rng: np.random.Generator, template: Any, levels: np.ndarray, gindikin: bool) -> Values:
    drawn = starts.draw(rng, [part for part, _ in template.components()], levels, gindikin)
    parts = zip(prefixes(template), drawn, strict=True)
    return {prefix + name: value for prefix, part in parts for name, value in part.items()}


def _is_special(values: Values) -> bool:
    """Whether factors are decoupled or idle. The gradient cannot lead away from such a start."""
    M, Q = values["M"], values["Q"]
    return not Q.any(0).all() or not M.any() or (len(M) > 1 and not M.all())


def _check_bound(started: Values, gindikin: bool) -> None:
    for name in (name for name in started if field(name) == "alpha" and gindikin):
        if started[name] < (bound := len(started[name.removesuffix("alpha") + "S0"]) - 1):
            raise ValueError(
                f"start has {name} = {started[name]:.4g}, below the Gindikin bound of {bound:g}: "
                "pass gindikin=False (--no-gindikin)"
            )


def _special_charts(
    targets: Targets, choices: Choices, template: Any, charts: dict[str, Chart], bounds: Mapping
) -> dict[str, Chart]:
    """Charts that the data or the options call for, in place of the parameters' own."""
    found = targets.main.charts(charts, bounds)
    for prefix, (part, _) in zip(prefixes(template), template.components(), strict=True):
        square, S0, M = (part.process.d,) * 2, f"{prefix}S0", f"{prefix}M"
        if targets.correlation is not None:
            if S0 not in charts:
                raise ValueError(
                    "correlation needs the quotes of several assets, and S0 not frozen"
                )
            found[S0] = Correlated(square, 0.04, tuple(targets.correlation.ravel().tolist()))
        rates = np.linalg.eigvals(part.process.M)
        if choices.auto and M not in charts and rates.real.max() >= 0:
            raise ValueError(
                f"auto (--auto) fits a stationary model, but the frozen {M} does not revert"
            )
        # The `Stable` chart holds only real eigenvalues, so a start with complex ones keeps M free.
        oscillates = choices.start is not None and (abs(rates.imag) > 0.05 * abs(rates.real)).any()
        if choices.auto and M in charts and M not in bounds and not oscillates:
            found.setdefault(M, Stable(square, 1.0, limits.SLOWEST / 2))
        if isinstance(targets.main.method, CameronMartin) and part.process.d > 1:
            if choices.auto or any(prefix + name not in charts for name in "MQR"):
                raise ValueError(
                    "CameronMartin fits only the volatility model, with M, Q and R free, and "
                    "without auto"
                )
            if any(prefix + name in bounds for name in "MQR"):
                raise ValueError("CameronMartin ties M, Q and R together, so they take no bounds")
            found |= {M: Symmetric(square), f"{prefix}R": Symmetric(square)}
    return found
