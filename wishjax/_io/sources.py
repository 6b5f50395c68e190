"""The bytes and the name of a path or an open file."""

import contextlib
import gzip
import io
import os
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

MAX_BYTES = 512 * 2**20


class MissingFileError(ValueError, FileNotFoundError):
    """No such file. It is bad input like any other, and what `open` would raise."""


def check_size(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise ValueError(f"it has more than the limit of {limit:,} {what}; split it")


def source_name(source: Any) -> str:
    if hasattr(source, "iloc"):  # No isinstance, so that loading a model needs no pandas.
        return "DataFrame"
    path = source if isinstance(source, str | os.PathLike) else getattr(source, "name", "")
    return Path(str(path)).name or "input"


@contextlib.contextmanager
def naming(source: Any) -> Iterator[None]:
    """Put the source's name before the message of a failure. Bad cells give NaN quietly."""
    try:
        with np.errstate(all="ignore"):
            yield
    except MissingFileError:
        raise
    except ValueError as error:
        raise ValueError(f"{source_name(source)}: {error}") from None


def _drain(file: Any) -> bytes:
    """All of a stream, in pieces, so that one past the limit is never held whole."""
    data = io.BytesIO()
    while piece := file.read(2**20):
        data.write(piece.encode() if isinstance(piece, str) else piece)
        check_size(data.tell(), MAX_BYTES, "bytes")
    return data.getvalue()


def read_bytes(source: Any) -> bytes:
    """The whole content, unpacked if it is gzipped."""
    try:
        if isinstance(source, str | os.PathLike):
            path = Path(source).expanduser()
            check_size(path.stat().st_size, MAX_BYTES, "bytes")
            with path.open("rb") as file:
                data = _drain(file)
        elif hasattr(source, "read"):
            data = _drain(source)
        else:
            kind = type(source).__name__
            raise ValueError(f"source must be a path, an open file or a DataFrame, got {kind}")
        if data.startswith(b"\x1f\x8b"):
            data = _drain(gzip.GzipFile(fileobj=io.BytesIO(data)))
    except FileNotFoundError:
        raise MissingFileError(f"{source}: no such file") from None
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"it cannot be read: {getattr(error, 'strerror', 0) or error}") from None
    return data


@contextlib.contextmanager
def reporting_damage(kind: str) -> Iterator[None]:
    """Silence a format library's warnings, and turn whatever it raises into a `ValueError`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        raise ValueError(f"it is not a readable {kind} ({error})") from None
