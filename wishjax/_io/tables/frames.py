"""DataFrames and Parquet files, and typed values as text."""

import datetime
import io
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .. import sources
from ..sources import check_size, reporting_damage
from .sheet import MAX_ROWS, NumberedRow, Sheet


def spell(value: Any) -> str:
    """A typed cell as text that reads back to the same value."""
    if isinstance(value, float | np.floating):
        text = "" if value != value else str(value).removesuffix(".0")
        # 1.234 might be read as 1234, so it is written 1.2340.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, datetime.timedelta):
        return f"{spell(value.total_seconds() / 86_400)} days"
    return str(value)


def read_frame(frame: pd.DataFrame) -> Sheet:
    """A DataFrame as `to_csv` would write it: the header on line 1, then the rows."""
    check_size(len(frame), MAX_ROWS, "rows")
    plain = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
    levels = [] if plain else [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    header = [spell(level.name) for level in levels]
    if header and frame.columns.name:
        header[-1] += f"\\{frame.columns.name}"
    for label in frame.columns:
        header.append(" ".join(map(spell, label)) if isinstance(label, tuple) else spell(label))

    def produce() -> Iterator[NumberedRow]:
        yield 1, header
        columns = [*levels, *(column for _, column in frame.items())]
        for line, values in enumerate(zip(*columns, strict=True), 2):
            yield line, list(map(spell, values))

    return Sheet("", produce)


def read_parquet(data: bytes) -> Sheet:
    import pyarrow.parquet

    with reporting_damage("Parquet file"):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    check_size(about.num_rows, MAX_ROWS, "rows")
    # A repeated value takes no room in the file, but at least a byte in memory.
    size = max(size, about.num_rows * about.num_columns)
    check_size(size, sources.MAX_BYTES, "bytes when unpacked")
    with reporting_damage("Parquet file"):
        frame = file.read().to_pandas()
    return read_frame(frame)
