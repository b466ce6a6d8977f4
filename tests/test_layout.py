"""The package keeps the shape that docs/layout.md describes."""

import ast
import collections
import graphlib
import pathlib

import niep_jax

PACKAGE = pathlib.Path(niep_jax.__file__).parent
LAYERS = (
    "_problem _result _certify _theory _construct _newton _local _schedule _api _files plot _cli"
)
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): (
        ast.parse(path.read_text("utf-8"))
    )
    for path in PACKAGE.rglob("*.py")
}


def imports(node):
    """The package's modules that are imported anywhere below, except for the type checker."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.ImportFrom) and node.module.startswith("niep_jax"):
        for alias in node.names:
            full = f"{node.module}.{alias.name}"
            yield full if full in MODULES else node.module
    for child in ast.iter_child_nodes(node):
        yield from imports(child)


def test_a_layer_imports_only_from_those_below():
    height = {name: k for k, name in enumerate([*LAYERS.split(), "__main__"])}
    upward = [
        (name, other)
        for name, tree in MODULES.items()
        for other in imports(tree)
        if other != "niep_jax" and height[other.split(".")[1]] > height[name.split(".")[1]]
    ]
    assert upward == []


def test_no_imports_go_round_in_a_circle():
    graph = {name: set(imports(tree)) for name, tree in MODULES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_each_class_name_is_used_once():
    nodes = (node for tree in MODULES.values() for node in ast.walk(tree))
    names = collections.Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_top_level_holds_only_the_layers():
    entries = {path.name for path in PACKAGE.iterdir()} - {"__pycache__"}
    assert entries == {*LAYERS.split(), "__init__.py", "__main__.py", "py.typed"}
