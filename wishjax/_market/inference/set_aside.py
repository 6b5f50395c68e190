"""The sound quotes that the default filters leave out: very short expiries, and far strikes.

They are kept beside the others, so that a fit can say how far it misses them.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from ..keywords import Keywords
from ..quotes import Quotes, joined
from .sieve import Sieve

_REQUIRED = "strike", "maturity", "implied_vol", "forward", "discount"
_LARGEST_CARRY = 0.1  # Between the forward of a short expiry and that of the first one kept


def set_aside(
    sieve: Sieve, keywords: Keywords, clean: Callable[[pd.Index, Keywords], Quotes]
) -> Quotes | None:
    """What a finished `sieve` set aside. `clean` makes quotes of some of its first rows."""
    found = []
    if (far := sieve.set_aside.get("max_deviations")) is not None:
        spread = (far["ask_vol"] - far["bid_vol"]) / far["implied_vol"]
        far = far.loc[~(spread > sieve.limits["max_spread"])]
        if len(far):
            optional = {key: far[key].to_numpy() for key in ("bid_vol", "ask_vol", "line")}
            found.append(Quotes(*(far[key].to_numpy() for key in _REQUIRED), **optional))
    if (rows := sieve.set_aside.get("min_maturity")) is not None:
        # They were dropped before they had forwards. Cleaned apart, they cannot move the others'.
        reach = math.inf if keywords.max_deviations is None else keywords.max_deviations
        relaxed = dataclasses.replace(keywords, min_maturity=0.0, max_deviations=reach)
        with contextlib.suppress(ValueError):
            short = clean(rows.index, relaxed)
            nearest = sieve["forward"][sieve["maturity"].argmin()]
            found.append(short[abs(np.log(short.forward / nearest)) < _LARGEST_CARRY])
    if not found:
        return None
    quotes = dataclasses.replace(joined(*found), notes=(), warnings=(), dropped=None)
    return quotes[np.lexsort((quotes.strike, quotes.maturity))]
