"""Rules of the package's layout that `lint-imports`, which sees only the layers, does not check."""

import ast
import graphlib
import importlib.util
import re
from pathlib import Path

import pytest

import wishjax

ROOT = Path(wishjax.__file__).parent


def module_name(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


PATHS = {module_name(path): path for path in sorted(ROOT.rglob("*.py"))}
NODES = {name: list(ast.walk(ast.parse(path.read_bytes()))) for name, path in PATHS.items()}


def imports(module):
    """Each module of ours that it imports anywhere, with the name taken from it, if any."""
    package = module if PATHS[module].stem == "__init__" else module.rpartition(".")[0]
    for node in NODES[module]:
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names if alias.name in PATHS)
        elif isinstance(node, ast.ImportFrom):
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                if f"{source}.{alias.name}" in PATHS:
                    yield f"{source}.{alias.name}", ""
                elif source in PATHS:
                    yield source, alias.name


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def defined(module):
    """The names of its functions, classes, variables and attributes."""
    for node in NODES[module]:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.id if isinstance(node, ast.Name) else node.attr


def test_no_files_import_each_other():
    """Not through a third file either, nor inside a function or for an annotation."""
    graph = {module: {source for source, _ in imports(module)} for module in PATHS}
    assert graph["wishjax._models.volatility"] >= {"wishjax._transform.process"}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" is imported by ".join(error.args[1]))


def test_no_module_uses_a_private_name_of_another():
    names = {module: set(filter(is_private, defined(module))) for module in PATHS}
    ours = set().union(*names.values()) - {"_asdict", "_fields", "_make", "_replace"}
    faults = []
    for module, nodes in NODES.items():
        imported = {source.rpartition(".")[2] for source, name in imports(module) if not name}
        faults += [f"{module} imports {name}" for _, name in imports(module) if is_private(name)]
        for node in nodes:
            if isinstance(node, ast.Attribute) and node.attr in ours:
                owner = ast.unparse(node.value)
                inherited = owner in ("self", "cls", "super()")
                if owner in imported or not (inherited or node.attr in names[module]):
                    faults.append(f"{module}:{node.lineno} uses {owner}.{node.attr}")
    assert not faults, "\n".join(faults)


UNSTABLE = re.compile(
    r"jaxlib\.|jax\.(core|experimental|extend|interpreters|lib)\b|equinox\.internal\b"
    r"|(jax|equinox|optax)(\.\w+)*\._(?!_)|xla_[a-z]+_\w+$"
)


def outside_names(nodes):
    """The dotted names that a file imports or reaches through an import, and its strings."""
    bound = {}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)
            bound |= {alias.asname or alias.name: prefix + alias.name for alias in node.names}
    for node in nodes:
        if isinstance(node, ast.Attribute):
            first, _, rest = ast.unparse(node).partition(".")
            yield f"{bound.get(first, first)}.{rest}"
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value


def test_unstable_names_of_jax_xla_and_equinox_stay_in_two_folders():
    """Custom primitives need `jax.extend`, and compiler options begin with `xla_`."""
    found = {module: {*filter(UNSTABLE.match, outside_names(NODES[module]))} for module in PATHS}
    assert "jax.extend.core.Primitive" in found["wishjax._xla.platforms"]
    assert "xla_cpu_prefer_vector_width" in found["wishjax._xla.options"]
    caches = "wishjax._runtime.compilation_cache", "wishjax._runtime.program_files"
    allowed = ("wishjax._xla.", *caches)
    assert {k: names for k, names in found.items() if names and not k.startswith(allowed)} == {}
