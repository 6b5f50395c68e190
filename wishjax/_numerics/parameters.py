"""How a module describes its arrays, so that other code can name, fit and save them."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, NamedTuple, Self, TypeVar

import equinox as eqx
import jax

from .checks import is_traced

Values = dict[str, Any]  # Arrays by the names of their parameters


class Parameter(NamedTuple):
    """One array of a module.

    Attributes:
        meaning: A one-line description, which reports print.
        domain: `"real"` has each entry between `low` and `high`. `"semidefinite"` is a symmetric
            positive semidefinite matrix. `"contraction"` has norm at most one. `"given"` is
            never fitted.
        unit: Its usual size, which scales an optimiser's steps.
        low: The least value that a fit may give an entry.
        high: The greatest.
        symmetric: Marks a symmetric matrix of any domain. A `"semidefinite"` one needs no mark.
    """

    meaning: str
    domain: Literal["real", "semidefinite", "contraction", "given"] = "real"
    unit: float = 1.0
    low: float = -math.inf
    high: float = math.inf
    symmetric: bool = False


class SavedAs(NamedTuple):
    """A class's entry in a model file. Once released it never changes.

    Attributes:
        name: The entry's `type`.
        version: The first version of the format that has it.
        required: The fields that it must have.
        optional: Those that are left out when `None`.
    """

    name: str
    version: int
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()


class Parameterised(eqx.Module):
    """A module whose fields are arrays, other such modules, or a tuple of those."""

    saved_as: ClassVar[SavedAs | None] = None

    def declared(self) -> dict[str, Parameter]:
        """The fields that are arrays. An entry may also replace that of an inner module."""
        return {}

    @classmethod
    def from_fields(cls, **fields: Any) -> Self:
        """A checked instance."""
        return cls(**fields)


Module = TypeVar("Module", bound=Parameterised)
Tree = TypeVar("Tree")


def declarations(module: Parameterised) -> dict[str, Parameter]:
    """Every array of a module and of those inside it, in the order of its leaves.

    An array goes by the name of its field, however deep it lies. Those of the i-th member of a
    tuple get the prefix `part{i}.`, and an inner name that an outer field also has gets the name
    of the field that holds it.
    """
    own, fields, found = module.declared(), _fields(module), {}
    for field, value in fields.items():
        if isinstance(value, Parameterised):
            for name, parameter in declarations(value).items():
                shadowed = name.rpartition(f"{field}.")[2] in fields
                found[f"{field}.{name}" if shadowed else name] = (
                    parameter if shadowed else own.get(name, parameter)
                )
        elif isinstance(value, tuple):
            for i, part in enumerate(value):
                found |= {f"part{i}.{name}": each for name, each in declarations(part).items()}
        elif field in own and value is not None:
            found[field] = own[field]
    return found


def parameters(module: Parameterised) -> Values:
    """A module's arrays, by the names of `declarations`."""
    return dict(zip(declarations(module), jax.tree.leaves(module), strict=True))


def with_parameters(module: Module, values: Mapping[str, Any]) -> Module:
    """`module` with some arrays replaced, unchecked."""
    leaves = [values.get(name, leaf) for name, leaf in parameters(module).items()]
    return jax.tree.structure(module).unflatten(leaves)


def symmetrised(tree: Tree) -> Tree:
    """`tree`, with each traced symmetric parameter X in it replaced by (X + Xᵀ)/2.

    A kernel may read one triangle of X only, and its gradient would then be triangular. Every
    public function passes its model through here, which keeps the values and makes the gradient
    symmetric.
    """
    if not is_traced(tree):
        return tree
    declared = tree.declared() if isinstance(tree, Parameterised) else {}
    names = {name for name, x in declared.items() if x.symmetric or x.domain == "semidefinite"}

    def is_inner_module(node: Any) -> bool:
        return node is not tree and isinstance(node, Parameterised)

    def replaced(path: tuple, node: Any) -> Any:
        if is_inner_module(node):
            return symmetrised(node)
        return (node + node.mT) / 2 if names and path[0].name in names and is_traced(node) else node

    return jax.tree.map_with_path(replaced, tree, is_leaf=is_inner_module)


def rebuilt(module: Module, **changes: Any) -> Module:
    """`module` made again by its constructors, which check it. `changes` apply at any depth."""

    def again(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(again, value))
        return rebuilt(value, **changes) if isinstance(value, Parameterised) else value

    fields = {name: changes.get(name, again(x)) for name, x in _fields(module).items()}
    return module.from_fields(**fields)


def _fields(module: Parameterised) -> dict[str, Any]:
    return {field.name: getattr(module, field.name) for field in dataclasses.fields(module)}
