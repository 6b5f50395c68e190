"""Sums of independent models."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import jax
import numpy as np

from .._numerics.parameters import SavedAs
from .base import AffineAssets, AssetModel, Component
from .forward_rates import check_part, moves_forward_rates, rate_meanings


class Sum(AssetModel):
    r"""Independent models whose log returns add.

    The transform is the product of the parts' transforms. A 1 × 1 part has no Gindikin bound, so
    a sum can have the large volatility of variance that markets show and still be a true process.

    Args:
        *parts: Models of one asset, models of the same several assets, or `WishartHJM`s, whose
            moves of the forward rates add. They may differ in d, may each have jumps, and may be
            `Sum` or `Clocked` themselves.

    Attributes:
        parts: The parts as given, in a tuple.
    """

    parts: tuple[AssetModel, ...]

    saved_as: ClassVar = SavedAs("Sum", 2, ("parts",))

    def __init__(self, *parts: Any) -> None:
        if not parts:
            raise ValueError("a Sum must have at least one part, got none")
        if len(parts) == 1 and isinstance(parts[0], list | tuple):
            raise ValueError("a Sum takes its parts one by one: write Sum(*parts)")
        for number, part in enumerate(parts):
            check_part(part, f"part {number} of a Sum")
            if _assets(part) != _assets(parts[0]):
                raise ValueError(
                    "the parts of a Sum must be of the same kind and have the same number of "
                    f"assets, got {_assets(parts[0])} in part 0 and {_assets(part)} in part "
                    f"{number}"
                )
        dtype = np.result_type(*(part.dtype for part in parts))
        self.parts = tuple(
            part if part.dtype == dtype else jax.tree.map(lambda x: x.astype(dtype), part)
            for part in parts
        )

    @classmethod
    def from_fields(cls, **fields: Any) -> Self:
        return cls(*fields["parts"])

    def components(self) -> tuple[Component[AffineAssets], ...]:
        return tuple(each for part in self.parts for each in part.components())

    def nested(self, values: Iterator[Any]) -> tuple[Any, ...]:
        return tuple(part.nested(values) for part in self.parts)

    def title(self) -> str:
        return " + ".join(part.title() for part in self.parts)

    def meanings(self) -> dict[str, str]:
        found = (
            rate_meanings(self.components()) if moves_forward_rates(self) else super().meanings()
        )
        for number, part in enumerate(self.parts):
            own = (f"{label.lower()} {text}" for label, text in part.meanings().items())
            found[f"Part {number}"] = f"{part.title()}: {'; '.join(own)}"
        return found


def _assets(model: AssetModel) -> str:
    if moves_forward_rates(model):
        return "a model of interest rates"
    count = model.asset_count
    return f"a correlation model of {count}" if model.asset_shape else "a model of one asset"
