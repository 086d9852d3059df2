"""The modules of rank/ import downwards, in the order of the maps in their packages' docstrings."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

from skpanel import rank
from skpanel.rank import _estimation, _inference


def imported(path):
    """Every name that a file imports, even inside a function or only for type checkers."""
    package = ".".join(["skpanel", *path.parent.relative_to(Path(rank.__file__).parents[1]).parts])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("package", [rank, _estimation, _inference])
def test_the_map_is_complete_and_imports_follow_it(package):
    folder, prefix = Path(package.__file__).parent, f"{package.__name__}."
    order = re.findall(r"^(\w+)(?:\.py|/)  ", package.__doc__, re.MULTILINE)
    for path in set(folder.rglob("*.py")) - {folder / "__init__.py"}:
        entry = path.relative_to(folder).with_suffix("").parts[0]
        inside = (name.removeprefix(prefix) for name in imported(path) if name.startswith(prefix))
        assert {name.split(".")[0] for name in inside} <= set(order[order.index(entry) :]), path
