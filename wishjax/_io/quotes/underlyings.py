"""Which underlyings a table holds, and the rows of the one that the user wants."""

import numpy as np
import pandas as pd

from ..._market.arrays import Texts
from ..._market.conventions.currency_pairs import pair_name, pairs_in
from ..._market.keywords import Keywords
from ..._market.messages import Log, ask, listing
from ..roles import headers, symbols
from ..roles.table import TextTable, constant
from ..tables import cells


def ticker(text: str, of_pairs: bool = False) -> str:
    """A name without a vendor's decoration: SPX for ^SPX, $SPX.X or "SPX Index"."""
    if pair := pair_name(text) if of_pairs else next(iter(pairs_in(text)), None):
        return pair
    name = cells.plain(text).upper().strip("^$._ ")
    return name.removesuffix(".X").removesuffix(" INDEX")


def _headed_pair(table: TextTable) -> bool:
    return "pair" in table.header("underlying").lower()


def _listed(table: TextTable) -> Texts:
    """Each row's name in the column of underlyings. Footers and remarks have none."""
    of_pairs = _headed_pair(table)
    names = cells.each(lambda text: ticker(text, of_pairs), table.get("underlying"), object)
    strikes = [table.numbers(role) for role in headers.STRIKES if role in table]
    times = [table.texts[role] != "" for role in headers.TIMES if role in table and table.grid]
    for filled in (np.isfinite(strikes), times):
        names = np.where(np.any(filled, axis=0), names, "") if len(filled) else names
    return names


def currency_pairs(table: TextTable, file_name: str) -> list[str]:
    """The pairs in the column of underlyings, or else the one in the title or the file's name."""
    if names := list(filter(None, pd.unique(_listed(table)))):
        test = pair_name if _headed_pair(table) else pairs_in
        return names if all(map(test, names)) else []
    title = " ".join(text for row in table.title for text in row if text)
    return next((found for text in (title, file_name) if len(found := pairs_in(text)) == 1), [])


def choose(
    table: TextTable, roots: Texts, file_name: str, keywords: Keywords, log: Log
) -> tuple[np.ndarray, str]:
    """The rows and the name of the one underlying, or of the series that the user names."""
    if not roots.any():
        roots = _listed(table)
    if not roots.any():
        roots = constant("".join(currency_pairs(table, file_name)), len(table))
    family = symbols.families(filter(None, pd.unique(roots)))
    names = sorted(set(family.values()))
    if keywords.underlying is None or not names:
        if len(names) > 1:
            raise ValueError(
                f"it holds several underlyings: {listing(names)}; choose with {ask('underlying')}"
            )
        return np.ones(len(table), bool), "".join(names)
    wanted = ticker(str(keywords.underlying), _headed_pair(table))
    chosen = cells.each(lambda root: wanted in (root, family.get(root)), roots, bool)
    if not chosen.any() and "series" in table:
        chosen = cells.each(lambda text: text.upper() == wanted, table.texts["series"], bool)
    if not chosen.any():
        offered = listing(sorted({*names, *family}))
        raise ValueError(f"{ask('underlying')} must be one of {offered}, got {wanted!r}")
    if not chosen.all():
        log.note(f"Kept the {chosen.sum()} options on {wanted} of {len(chosen)} in the file")
    return chosen, wanted
