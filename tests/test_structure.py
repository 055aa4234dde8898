"""Imports point one way, and packages keep to each other's public members."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import jaxwf

ROOT = Path(jaxwf.__file__).parent
LAYERS = (
    "version model reading fitting engine runtime solver plan loading analysis views plot paper __init__ cli __main__"
)
NAMED_TUPLE = {"_replace", "_fields", "_make", "_asdict"}


def name_of(path):
    return ".".join(("jaxwf", *path.relative_to(ROOT).with_suffix("").parts)).removesuffix(".__init__")


TREES = {name_of(path): ast.parse(path.read_text("utf-8")) for path in ROOT.rglob("*.py")}


def package_of(module):
    return f"{module}.__init__".split(".")[1]


def imports(tree):
    """The package's own modules, also those imported within a function or only for types, and the names taken."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names if alias.name in TREES)
        elif isinstance(node, ast.ImportFrom) and node.module in TREES:
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield (inner, "") if inner in TREES else (node.module, alias.name)


def test_there_is_no_circle():
    graph = {module: {name for name, _ in imports(tree)} for module, tree in TREES.items()}
    assert "jaxwf.engine.labour" in graph["jaxwf.engine.bellman"]
    assert len(list(TopologicalSorter(graph).static_order())) == len(TREES)


@pytest.mark.parametrize("package", LAYERS.split())
def test_imports_point_down(package):
    modules = [tree for module, tree in TREES.items() if package_of(module) == package]
    imported = {package_of(name) for tree in modules for name, _ in imports(tree)}
    assert modules
    assert imported <= set(LAYERS.split()[: LAYERS.split().index(package) + 1])


def test_the_solver_has_one_door():
    outside = [tree for module, tree in TREES.items() if package_of(module) != "solver"]
    assert {name for tree in outside for name, _ in imports(tree) if package_of(name) == "solver"} == {"jaxwf.solver"}


@pytest.mark.parametrize(
    ("folder", "barred"),
    [("engine.bounds", "engine.methods"), ("solver.problem", "solver.find")],
    ids=["bounds", "laws"],
)
def test_the_proof_imports_nothing_that_guesses(folder, barred):
    own = [tree for module, tree in TREES.items() if module.startswith(f"jaxwf.{folder}.")]
    imported = {name for tree in own for name, _ in imports(tree)}
    assert any(name.startswith(f"jaxwf.{folder}.") for name in imported)
    assert any(name.startswith(f"jaxwf.{barred}.") for name in TREES)
    assert not [name for name in imported if name.startswith(f"jaxwf.{barred}.")]


def test_every_package_has_a_layer():
    assert set(map(package_of, TREES)) == set(LAYERS.split())


def test_private_members_stay_in_their_module():
    def private(name):
        return name.startswith("_") and not name.endswith("__") and name not in NAMED_TUPLE

    for module, tree in TREES.items():
        nodes = list(ast.walk(tree))
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)} | {"_exit"}
        used = {
            node.attr
            for node in nodes
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") not in ("self", "cls")
        }
        assert not [name for name in (used - own) | {name for _, name in imports(tree)} if private(name)], module
