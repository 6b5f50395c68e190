"""The texts and hashes by which a saved row is recognised. Once released, they never change."""

import dataclasses
import hashlib
import json
import re
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from .._calibration.choices import Choices
from .._calibration.family import Family
from .._io import model_files
from .._models.volatility import WishartSV
from .._numerics.parameters import parameters
from .optimiser_settings import settings


def digest(*parts: Any) -> str:
    """A hash of texts and arrays that is the same on every machine and in every release."""
    state = hashlib.sha256()
    for part in parts:
        text = isinstance(part, str)
        data = part.encode(errors="surrogatepass") if text else np.asarray(part, "<f8").tobytes()
        state.update(len(data).to_bytes(8, "little") + data)
    return state.hexdigest()[:20]


def fits_format_1(choices: Choices) -> bool:
    """Whether format 1 serves: the model is a plain `WishartSV`, and no later option is used."""
    later = choices.auto, choices.clock, choices.bounds, choices.pull, choices.weights
    later += choices.robust, choices.whole_chain
    plain = isinstance(choices.start, WishartSV | None) and not isinstance(choices.d, tuple)
    return plain and not any(later)


def of_format_1(choices: Choices, models: Family, dtype: np.dtype) -> str:
    """Every option of format 1, with defaults filled in from the family of `models`."""
    values = parameters(models.coordinates.template)
    start = None if choices.start is None else parameters(choices.start)
    frozen = {name: np.asarray(values[name]).tolist() for name in sorted(models.frozen)}
    return _joined(
        {
            "d": len(values["S0"]),
            "gindikin": models.gindikin,
            "jumps": "state" if "Lambda" in values else "intensity" in values,
            "error": choices.error,
            "starts": len(models.starts) - (start is not None),
            "seed": choices.seed,
            "max_steps": choices.max_steps,
            "frozen": frozen or None,
            "start": start and digest(*start.values()),
            **_numerics(choices, dtype),
        }
    )


def of_format_2(choices: Choices, follow: bool, dtype: np.dtype) -> str:
    """The options that differ from their defaults, so that a new option changes no label."""
    frozen = [choices.frozen] if isinstance(choices.frozen, str) else choices.frozen or ()
    spelt = {
        "d": "+".join(map(str, choices.d)) + "+" * (len(choices.d) == 1)
        if isinstance(choices.d, tuple)
        else choices.d,
        "frozen": _plain(frozen if isinstance(frozen, Mapping) else dict.fromkeys(frozen)) or None,
        "bounds": _plain(choices.bounds) or None,
        "pull": float(choices.pull) or None,
        "start": choices.start and digest(json.dumps(model_files.document(choices.start))),
        "follow": follow or None,
    }
    last, defaults = _numerics(choices, dtype), Choices()
    changed = {
        name: getattr(choices, name)
        for name in (field.name for field in dataclasses.fields(Choices))
        if name not in spelt | last and getattr(choices, name) != getattr(defaults, name)
    }
    return _joined(dict(sorted((spelt | changed).items())) | last)


def _joined(facts: dict[str, Any]) -> str:
    return " ".join(f"{name}={fact}" for name, fact in facts.items() if fact is not None)


def _plain(value: Any) -> Any:
    """Numbers, arrays and mappings of them, in one spelling whatever their types."""
    if isinstance(value, Mapping):
        return {str(name): _plain(value[name]) for name in sorted(value)}
    if isinstance(value, tuple | list) or np.ndim(value):
        return [_plain(each) for each in value]
    return None if value is None else float(value)


def _numerics(choices: Choices, dtype: np.dtype) -> dict[str, Any]:
    method, optimizer = choices.method, choices.optimizer
    return {
        "method": method
        and f"{type(method).__name__}:{digest(repr(method), *jax.tree.leaves(method))}",
        "optimizer": optimizer and digest(json.dumps(settings(optimizer, []))),
        "dtype": dtype.name,
    }


def as_released(label: str, optimizer: Any, dtype: np.dtype) -> str:
    """The label that releases up to 8855a28 gave, from the code that the optimiser lowers to."""
    from .._calibration.optimisers.optax_adapter import adapted  # Importing optax takes a while.

    def step(x: jax.Array) -> Any:
        init, update = adapted(optimizer, len(x), dtype)
        return update(x, init(x), x, x @ x, lambda y: y @ y)

    code = jax.jit(step).lower(np.zeros(2, dtype)).as_text()
    return re.sub(r"optimizer=\w+", f"optimizer={digest(code)}", label)
