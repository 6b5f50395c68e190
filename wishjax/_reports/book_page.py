"""The report of a valued book, as one HTML page."""

import os
from collections.abc import Sequence

from .._io.writing import write_atomically
from .book_rows import LEGEND, BookVega, Marks, shown, with_error
from .templates import template


def book_report(
    path: str | os.PathLike[str],
    title: str,
    facts: dict[str, str],
    marks: Marks,
    vega: BookVega | None,
    warnings: Sequence[str],
) -> None:
    """Write a page that needs no other file, no script and no network."""
    header, *rows, total = shown(marks)
    expiries = vega.by_expiry if vega else []
    page = template("book.html").render(
        heading=title,
        facts=facts,
        header=header,
        rows=rows,
        total=total,
        legend=LEGEND,
        expiries=expiries,
        largest=max((abs(row["vega"]) for row in expiries), default=0) or 1,
        with_error=with_error,
        warnings=warnings,
    )
    write_atomically(path, page)
