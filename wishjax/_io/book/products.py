"""Each product's contract, from the cells of its row."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._contracts.base import Contract
from ..._contracts.products.american import American
from ..._contracts.products.asian import Asian
from ..._contracts.products.autocallable import WATCHES, Autocallable
from ..._contracts.products.barrier import KINDS, Barrier
from ..._contracts.products.cliquet import Cliquet
from ..._contracts.products.european import European
from ..._contracts.products.variance_swap import VarianceSwap
from .row import Row

_TYPES = {"call": True, "put": False, "c": True, "p": False}
_KINDS = {kind: kind for kind in KINDS} | {kind.replace("-and", ""): kind for kind in KINDS}


def _underlying(row: Row, *, several: bool = False) -> tuple[dict[str, Any], Any]:
    """The keyword that picks the asset, and the spot."""
    spot, asset = np.asarray(row.snapshot.spot), row.number("asset")
    if asset is None:
        if spot.size > 1 and not several:
            raise ValueError(f"the market has {spot.size} assets, so it needs its asset, from 0")
        return {}, spot if spot.size > 1 else spot.reshape(())
    if asset not in range(spot.size):
        raise row.refusal("asset", f"a whole number from 0 to {spot.size - 1}")
    return {"asset": int(asset)}, spot.ravel()[int(asset)]


def _begun(row: Row, *, several: bool = False) -> tuple[dict[str, Any], Any]:
    """As `_underlying`, with the past fixings."""
    keywords, spot = _underlying(row, several=several)
    return keywords | {"past": row.prices("past", spot) if "past" in row else None}, spot


def _european(row: Row) -> Contract:
    row.need("type", "strike", "expiry")
    asset, spot = _underlying(row)
    return European(row.price("strike", spot), row.expiry(), row.word("type", _TYPES), **asset)


def _american(row: Row) -> Contract:
    return _exercisable(row, row.schedule(to_expiry=False) if row.has_schedule else None)


def _bermudan(row: Row) -> Contract:
    return _exercisable(row, row.schedule(to_expiry=False))


def _exercisable(row: Row, exercise: list[float] | None) -> Contract:
    asset, spot = _underlying(row)
    terms = row.price("strike", spot), row.expiry(), row.word("type", _TYPES)
    return American(*terms, exercise, **asset)


def _barrier(row: Row) -> Contract:
    row.need("type", "strike", "level", "kind")
    keywords, spot = _begun(row)
    rebate = row.number("rebate", 0.0) or 0.0
    return Barrier(
        row.price("strike", spot),
        row.expiry(),
        row.word("type", _TYPES),
        row.price("level", spot),
        row.word("kind", _KINDS),
        row.schedule(to_expiry=False) if row.has_schedule else None,
        rebate=rebate * spot if "%" in row.texts.get("rebate", "") else rebate,
        **keywords,
    )


def _asian(row: Row) -> Contract:
    keywords, spot = _begun(row)
    average = row.word("average", {x: x for x in ("arithmetic", "geometric")}, "arithmetic")
    terms = row.price("strike", spot), row.schedule(), row.word("type", _TYPES)
    return Asian(*terms, average, **keywords)


def _cliquet(row: Row) -> Contract:
    limits = {role: row.decimal(role) for role in ("floor", "cap", "global_floor", "global_cap")}
    return Cliquet(row.schedule(with_start=True), **limits, **_begun(row)[0])


def _variance_swap(row: Row) -> Contract:
    row.need("strike")
    terms: dict[str, Any] = {role: row.number(role) for role in ("strike", "cap", "annualisation")}
    for role in ("strike", "cap"):
        if "%" in row.texts.get(role, "") or (terms[role] or 0) >= 4:
            raise row.refusal(role, "a variance as a decimal, such as 0.04 for a vol of 20%")
    return VarianceSwap(fixings=row.schedule(with_start=True), **terms, **_begun(row)[0])


def _autocallable(row: Row) -> Contract:
    row.need("strike", "coupon")
    keywords, spot = _begun(row, several=True)
    strike = row.price("strike", spot)
    for role in filter(row.__contains__, ("level", "coupon_level")):
        levels = row.prices(role, strike)
        keywords[role] = levels[0] if len(levels) == 1 else levels
    if "knock_in" in row:
        keywords["knock_in"] = row.price("knock_in", strike)
        keywords["monitoring"] = row.word("monitoring", {x: x for x in WATCHES}, "expiry")
        keywords["knocked_in"] = row.flag("knocked_in")
    terms = strike, row.schedule(), row.decimal("coupon")
    return Autocallable(*terms, memory=row.flag("memory"), **keywords)


PRODUCTS: dict[str, Callable[[Row], Contract]] = {
    "european": _european,
    "american": _american,
    "bermudan": _bermudan,
    "barrier": _barrier,
    "asian": _asian,
    "cliquet": _cliquet,
    "variance swap": _variance_swap,
    "autocallable": _autocallable,
}
NAMES = {name: name for name in PRODUCTS}
NAMES |= {"vanilla": "european", "varswap": "variance swap", "autocall": "autocallable"}
