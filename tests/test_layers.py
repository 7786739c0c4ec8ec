"""Imports point one way. They are read from the source, so those inside functions count too."""

import ast
import graphlib

import pytest

from benchmarks.served import ROOT

FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("compute", "explorer")
    for path in (ROOT / package).rglob("*.py")
}
SOLVERS = ("compute.normal_mean", "compute.minimax", "compute.reliability")


def imports_of(path, *, for_annotations=True):
    found, tree = set(), ast.parse(path.read_text(encoding="utf-8"))
    if not for_annotations:
        tree.body = [n for n in tree.body if not (isinstance(n, ast.If) and ast.unparse(n.test) == "TYPE_CHECKING")]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            modules = (f"{node.module}.{alias.name}" for alias in node.names)
            found.update(module if module in FILES else node.module for module in modules)
    return found


IMPORTS = {module: imports_of(path) for module, path in FILES.items()}


def within(module, *packages):
    return any(f"{module}.".startswith(f"{package}.") for package in packages)


def reached_from(modules):
    seen, unread = set(), list(modules)
    while unread:
        new = IMPORTS.get(unread.pop(), set()) - seen
        seen |= new
        unread += new
    return seen


def test_no_imports_go_round_in_a_circle():
    graph = {module: imports_of(path, for_annotations=False) for module, path in FILES.items()}
    graphlib.TopologicalSorter(graph).prepare()  # a CycleError names the circle


@pytest.mark.parametrize(
    ("layer", "barred"),
    [
        ("compute", ("explorer", "panel", "bokeh", "holoviews", "matplotlib", "tornado")),
        ("compute.jobs", (*SOLVERS, "compute.readers", "compute.sweeps", "compute.estimates", "scipy", "numba")),
        ("compute.readers", (*SOLVERS, "compute.sweeps", "numba")),
        ("compute.normal_mean", ("compute.minimax", "compute.reliability", "compute.readers", "compute.sweeps")),
        ("compute.minimax", ("compute.normal_mean", "compute.reliability", "compute.readers", "compute.sweeps")),
        ("compute.reliability", ("compute.normal_mean", "compute.minimax", "compute.readers", "compute.sweeps")),
        ("explorer.plots", ("explorer.pages", "explorer.ui", "explorer.commands", "panel")),
        ("explorer.pages", ("explorer.ui", "explorer.commands", "panel")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_layer_never_reaches_those_above_or_beside_it(layer, barred):
    modules = [module for module in FILES if within(module, layer)]
    assert modules
    assert sorted(module for module in reached_from(modules) if within(module, *barred)) == []
