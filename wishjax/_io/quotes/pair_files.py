"""Files of quotes on currency pairs."""

import dataclasses
from typing import Any

from ..._market.keywords import Keywords
from ..._market.messages import ask, listing
from ..._market.quotes import Quotes
from . import underlyings
from .reader import QuoteFile, Source


def pair_names(source: Source, **keywords: Any) -> list[str]:
    """The currency pairs that a file names, without reading their quotes."""
    file = QuoteFile(source, Keywords(**keywords))
    return underlyings.currency_pairs(file.table, file.name)


def read_pairs(source: Source, **keywords: Any) -> dict[str, Quotes]:
    """One day's quotes for each currency pair that a file names, by names such as EURUSD.

    The names come from a column, the sheets, the title or the file's name. The result is empty if
    there are none. The keywords are those of `read_quotes`.
    """
    checked = Keywords(**keywords)
    file = QuoteFile(source, checked)
    names = underlyings.currency_pairs(file.table, file.name)
    if names and checked.underlying is not None:
        names = [underlyings.ticker(str(checked.underlying), of_pairs=True)]
    if len(names) > 1 and checked.spot is not None:
        raise ValueError(f"{file.name}: one {ask('spot')} cannot serve the pairs {listing(names)}")
    return {name: file.one_day(dataclasses.replace(checked, underlying=name)) for name in names}
