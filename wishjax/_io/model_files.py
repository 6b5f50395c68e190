"""Models as JSON files.

Saved files must open in every later release. So each class spells out its entry in `saved_as`,
and a new entry or meaning needs a new `VERSION`. A file gets the lowest version that has all its
entries, so that earlier releases read what they can.
"""

import datetime
import json
import os
import re
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .._contracts.snapshot import Snapshot, ZeroRates
from .._models.base import Model
from .._models.clocked import Clocked
from .._models.correlation import WishartCorrelation
from .._models.exchange_rate import ExchangeRate
from .._models.forward_rates import WishartHJM
from .._models.jumps import Jumps
from .._models.short_rate import WishartShortRate
from .._models.sum import Sum
from .._models.volatility import WishartSV
from .._numerics import checks
from .._numerics.parameters import Parameterised, SavedAs
from .._transform.process import Wishart
from .._warnings import AccuracyWarning
from .sources import MissingFileError
from .writing import write_atomically

FORMAT = "wishjax model"
VERSION = 3
_MAX_BYTES = 16 * 2**20

# The classes that a file may name. They are listed so that opening a file can run no other code.
_ASSETS = WishartSV, WishartCorrelation, Sum, Clocked, ExchangeRate, WishartHJM
_MODELS = Wishart, *_ASSETS, WishartShortRate, Snapshot
_INNER = {"process": (Wishart,), "jumps": (Jumps,), "model": _ASSETS, "rate": (ZeroRates,)}


def _names(kinds: tuple[Any, ...]) -> str:
    return " or ".join(kind.saved_as.name for kind in kinds)


def save(model: Wishart | Model | Snapshot, path: str | os.PathLike[str]) -> None:
    """Write a model as readable JSON, from which `load` restores every bit.

    The file is replaced in one step, so a failure leaves the old one as it was. A float32 number is
    written with the digits of its exact value, so 0.04 appears as 0.03999999910593033. A symmetric
    matrix that an edit has left asymmetric by rounding comes back as its symmetric part.

    Args:
        model: A `Wishart` process, any of the models, or a `Snapshot`.
        path: The file to write.

    Raises:
        ValueError: If the path cannot be written, or the model is a batch or is not valid.
    """
    text = json.dumps(document(model), indent=2)
    # One row of a matrix on each line.
    text = re.sub(r"\[\s+([^][{}]*?)\s+\]", lambda row: f"[{' '.join(row[1].split())}]", text)
    if len(text) >= _MAX_BYTES:
        raise ValueError(f"the model needs more than the {_MAX_BYTES:,} bytes that a file may have")
    write_atomically(path, text + "\n")


def document(model: Wishart | Model | Snapshot) -> dict[str, Any]:
    """What `save` writes, as plain Python data."""
    if type(model) not in _MODELS:
        raise ValueError(f"model must be a {_names(_MODELS)}, got {type(model).__name__}")
    if checks.is_traced(model):
        raise ValueError("model must be concrete: save it outside jit, vmap and grad")
    single = all(getattr(x, "dtype", None) == np.float32 for x in jax.tree.leaves(model))
    dtype, fields = "float32" if single else "float64", _encode(model)
    try:
        # A model that was edited or batched as a pytree has not been through its checks.
        _decode(fields, "model", _MODELS, dtype)
    except ValueError as error:
        raise ValueError(f"only one valid model can be saved: {error}") from None
    return {"format": FORMAT, "version": _version(model), "dtype": dtype, "model": fields}


def _fields(part: Any) -> dict[str, Any]:
    values = {key: getattr(part, key) for key in part.saved_as.required + part.saved_as.optional}
    return {key: value for key, value in values.items() if value is not None}


def _version(part: Any) -> int:
    """The lowest version of the format that has every type in `part`."""
    if isinstance(part, tuple):
        return max(map(_version, part))
    if not isinstance(part, Parameterised):
        return 1
    return max(_saved_as(part).version, _version(tuple(_fields(part).values())))


def _saved_as(part: Parameterised) -> SavedAs:
    """A subclass does not inherit the entry, since it would come back as another model."""
    if (entry := vars(type(part)).get("saved_as")) is None:
        raise ValueError(f"a {type(part).__name__} cannot be saved: model files have no such type")
    return entry


def _encode(part: Any) -> Any:
    if isinstance(part, tuple):
        return [_encode(each) for each in part]
    if isinstance(part, datetime.date):
        return part.isoformat()
    if not isinstance(part, Parameterised):
        return np.asarray(part).tolist()
    return {"type": _saved_as(part).name} | {key: _encode(x) for key, x in _fields(part).items()}


def load(path: str | os.PathLike[str]) -> Any:
    """Read a model or a snapshot written by `save`, in this or any earlier release.

    The model has the precision that it was saved in. With float64 off, a float64 model is rounded
    to float32, with an `AccuracyWarning`. A file may have 16 MiB.

    Args:
        path: The file to read.

    Raises:
        ValueError: If the file is missing, damaged or from a newer release. For a missing file the
            error is also a `FileNotFoundError`.
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be the name of a file, got {type(path).__name__}")
    try:
        found = _header(_parse(Path(path).expanduser()))
        model = _decode(found.get("model"), "model", _MODELS, found["dtype"])
    except FileNotFoundError:
        raise MissingFileError(f"{path}: no such file") from None
    except RecursionError:
        raise ValueError(f"{path}: its model is nested too deeply") from None
    except OSError as error:
        raise ValueError(f"{path}: it cannot be read: {error.strerror}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if jax.tree.leaves(model)[0].dtype != found["dtype"]:
        warnings.warn(
            f"{path} holds a float64 model, which was rounded to float32. To keep every digit, "
            'first run jax.config.update("jax_enable_x64", True).',
            AccuracyWarning,
            stacklevel=2,
        )
    return model


def is_model_file(path: Path) -> bool:
    """Whether a file starts as those of `save` do, whatever is wrong with it further on."""
    if not path.expanduser().is_file():  # To look into a pipe would be to empty it.
        return False
    try:
        with path.expanduser().open("rb") as file:
            data = file.read(4096)
    except OSError:
        return False
    text = data.decode(json.detect_encoding(data), errors="replace")
    return text.lstrip().startswith("{") and f'"{FORMAT}"' in text


def from_text(text: str) -> Any:
    """The model of a `document` that was written as JSON."""
    found = _header(json.loads(text, object_pairs_hook=_without_repeats, parse_int=float))
    return _decode(found.get("model"), "model", _MODELS, found["dtype"])


def _parse(path: Path) -> Any:
    with path.open("rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise ValueError(f"it is not a model file: it has more than {_MAX_BYTES:,} bytes")
    text = data.decode(json.detect_encoding(data), errors="replace")
    if not text.strip():
        raise ValueError("it is empty")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats, parse_int=float)
    except json.JSONDecodeError as error:
        fault = "damaged" if FORMAT in text else "not a model file"
        place = f"line {error.lineno}, column {error.colno}"
        raise ValueError(f"it is {fault}: the JSON is not valid at {place} ({error.msg})") from None
    except RecursionError:
        raise ValueError("it is not a model file: it is nested too deeply") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"it gives {key!r:.40} twice")
        found[key] = value
    return found


def _header(found: Any) -> dict[str, Any]:
    if not isinstance(found, dict) or found.get("format") != FORMAT:
        raise ValueError(f'it is not a model file: it lacks "format": "{FORMAT}"')
    version = found.get("version")
    if not isinstance(version, float) or not version.is_integer() or version < 1:
        raise ValueError(f"version must be a whole number from 1, got {version!r:.40}")
    if version > VERSION:
        raise ValueError(
            f"it has format version {version:g}, and this release reads up to version {VERSION}; "
            "upgrade wishjax"
        )
    if found.get("dtype") not in ("float32", "float64"):
        raise ValueError(f"dtype must be float32 or float64, got {found.get('dtype')!r:.40}")
    return found


def _decode(found: Any, place: str, kinds: tuple[Any, ...], dtype: str) -> Any:
    name = found.get("type") if isinstance(found, dict) else found
    kind = next((kind for kind in kinds if kind.saved_as.name == name), None)
    if kind is None or not isinstance(found, dict):
        raise ValueError(f"{place} must have the type {_names(kinds)}, got {name!r:.40}")
    _, _, required, optional = kind.saved_as
    # To skip a misspelt field would be to price another model.
    if unknown := found.keys() - {"type", *required, *optional}:
        known = ", ".join(required + optional)
        raise ValueError(f"{place} has the unknown field {min(unknown)!r:.40}; it takes {known}")
    given = {key: value for key, value in found.items() if key != "type" and value is not None}
    if missing := [key for key in required if key not in given]:
        raise ValueError(f"{place} lacks the field {missing[0]}")
    return kind.from_fields(**{key: _field(key, value, dtype) for key, value in given.items()})


def _part(number: int, found: Any, dtype: str) -> Any:
    """Parts have the same fields, so a message says which is at fault."""
    try:
        return _decode(found, "it", _ASSETS, dtype)
    except ValueError as error:
        raise ValueError(f"part {number}: {error}") from None


def _field(key: str, value: Any, dtype: str) -> Any:
    if key == "parts":
        if not isinstance(value, list):
            raise ValueError(f"parts must be a list of models, got {value!r:.40}")
        return [_part(number, part, dtype) for number, part in enumerate(value)]
    if key == "dividend":
        if not isinstance(value, list):
            raise ValueError(f"dividend must be a list with one for each asset, got {value!r:.40}")
        return [_decode(each, key, (ZeroRates,), dtype) for each in value]
    if key == "date":
        return value
    if key in _INNER:
        return _decode(value, key, _INNER[key], dtype)
    if key == "gindikin":
        if not isinstance(value, bool):
            raise ValueError(f"gindikin must be true or false, got {value!r:.40}")
        return value
    entries = np.array(value, object)
    if any(type(entry) not in (int, float) for entry in entries.ravel()):
        raise ValueError(f"{key} must be a number or equal rows of numbers, got {value!r:.80}")
    with np.errstate(over="ignore"):
        return entries.astype(dtype)
