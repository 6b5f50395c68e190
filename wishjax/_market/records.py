"""The rows of a file of quotes, typed but not yet cleaned."""

import dataclasses

import pandas as pd

PRICES = "bid", "ask", "price"
VOLS = "bid_vol", "ask_vol", "implied_vol"


@dataclasses.dataclass
class Records:
    """One row an option, with NaN for what the file does not give.

    The frame has `line`, `date`, `expiry`, `last_trade`, `maturity`, `strike`, `call`, `series`,
    the prices and vols, `forward`, `discount`, `spot`, `rate`, `dividend` and `american`; the flags
    `unreadable`, `future` and `untraded`; and for vols by delta, `delta`.
    """

    frame: pd.DataFrame
    name: str
    ticker: str  # the underlying, as far as the table, its title or the file's name tell
    coin: bool  # whether the underlying is a cryptocurrency
    in_vols: bool  # whether the vols, not the prices, are the quotes
    two_sided: bool  # whether a quote needs a bid and an ask
    tidy: bool  # whether there is one vol for each strike and maturity, as opposed to a chain
    grid: bool
    sides_guessed: bool  # whether only the order of the columns tells calls from puts
    # For vols by delta, what the table states: "delta", "atm", and "market" if it is of currencies
    by_delta: dict[str, str] | None
    relative_to: str | None  # "spot" or "forward" if strikes are moneyness; "" if unsaid
    rate_doubt: str  # why the file's rates cannot be used, if so
