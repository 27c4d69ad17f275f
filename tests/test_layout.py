"""The package's shape: imports point one way, and a class's name tells which it is."""

import ast
import re
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text())
    for path in (ROOT / "stream_agg").rglob("*.py")
}


def imports(module):
    """This package's modules that it imports, also from inside functions."""
    names = set()
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module}: the kernels' cache follows only absolute imports"
            names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
        elif isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
    return names & TREES.keys()


def test_imports_point_down_the_table_in_the_manual():
    page = (ROOT / "docs/development.md").read_text().partition("## Layout")[2]
    order = ["__main__", "__init__", *re.findall(r"^\| `(_\w+)` \|", page, re.M)]
    place = {module: module.split(".")[1] for module in TREES}
    assert set(place.values()) == set(order)
    upward = [
        (module, other)
        for module in TREES
        for other in imports(module)
        if order.index(place[other]) < order.index(place[module])
    ]
    assert upward == []


def test_no_imports_form_a_cycle():
    assert set(TopologicalSorter({m: imports(m) for m in TREES}).static_order()) == set(TREES)


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(module)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}
