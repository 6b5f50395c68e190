"""Reading option quotes."""

import os
from pathlib import Path

import numpy as np

from .quotes import Quotes


def read_quotes(source: str | os.PathLike[str]) -> Quotes:
    """Read a tidy CSV file of implied volatilities."""
    table = np.genfromtxt(source, delimiter=",", names=True)
    names = table.dtype.names or ()
    maturity = table["maturity"] if "maturity" in names else table["days"] / 365
    discount = np.exp(-table["zero_rate"] * maturity) if "zero_rate" in names else 1.0
    forward = table["forward"] if "forward" in names else table["spot"] / discount
    vol = table["implied_vol"]
    return Quotes(table["strike"], maturity, vol, forward, discount, name=Path(source).name)
