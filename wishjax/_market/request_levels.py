"""The strikes, forwards and discount factors of contracts to be priced."""

import numpy as np

from .inference.sanity import check_rates
from .messages import Log

_LONGEST_OPTION = 50  # years

# One array for each role, such as "strike" or "rate"
Requests = dict[str, np.ndarray]


def levels(known: Requests, log: Log) -> tuple[np.ndarray, ...]:
    """Strikes, forwards and discount factors."""
    maturity = known["maturity"]
    if not known.keys() & {"discount", "rate"}:
        log.note("Nothing gives a rate, so it is 0 (--rate or --discount)")
    discount = known.get("discount", np.exp(-known.get("rate", 0) * maturity))
    if (discount > 2).any():
        raise ValueError(f"discount factors must be near 1 or below, got {discount.max():g}")
    if maturity.max() > _LONGEST_OPTION:
        log.warn(f"A maturity is {maturity.max():.10g} years; for days, write a tenor such as 90D")
    else:
        check_rates(maturity, discount, log)
    if "forward" in known:
        forward = known["forward"]
    elif "spot" in known:
        forward = known["spot"] * np.exp(-known.get("dividend", 0) * maturity) / discount
    elif "dividend" in known or np.median(known.get("strike", 1)) > 3:
        raise ValueError("nothing gives the price of the underlying; pass --spot or --forward")
    else:
        log.note("Strikes and prices are multiples of the forward (--spot or --forward)")
        forward = np.ones(len(maturity))
    if "spot_moneyness" in known:
        if "spot" not in known:
            raise ValueError("the strikes are multiples of the spot; pass --spot")
        return known["spot_moneyness"] * known["spot"], forward, discount
    strike = known["strike"] if "strike" in known else known["moneyness"] * forward
    if (far := abs(np.log(strike / forward)) > np.log(100)).any():
        log.warn(f"The strike {strike[far][0]:g} is far from its forward of {forward[far][0]:g}")
    return strike, forward, discount
