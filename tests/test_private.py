"""The app and the sweeps use no private attribute of another object, so a rule or set is free to change its own."""

import ast

import pytest

from benchmarks.served import ROOT

OF_NAMED_TUPLES = {"_replace", "_asdict", "_make", "_fields", "_field_defaults"}


def private_uses(source):
    return [
        f"{node.lineno}: {ast.unparse(node)}"
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.endswith("__")
        and node.attr not in OF_NAMED_TUPLES
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    ]


@pytest.mark.parametrize("folder", ["explorer", "compute/sweeps"])
def test_no_private_attribute_of_another_object_is_used(folder):
    paths = sorted((ROOT / folder).rglob("*.py"))
    assert paths
    found = [f"{path.relative_to(ROOT)}:{use}" for path in paths for use in private_uses(path.read_text("utf-8"))]
    assert found == []


def test_private_uses_are_told_from_allowed_ones():
    assert private_uses("rule._model\nself._made._request") == ["1: rule._model", "2: self._made._request"]
    assert private_uses("self._a, cls._b, super()._c(), row._replace(), kind.__name__") == []
