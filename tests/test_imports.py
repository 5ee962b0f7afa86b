"""Imports point down the table in docs/how-it-works.md."""

import ast
import re
from pathlib import Path

import ringrfi

PACKAGE = Path(ringrfi.__file__).parent
PAGE = Path(__file__).parents[1] / "docs/how-it-works.md"


def listed_parts():
    """From the top, and from the left within a row."""
    section = PAGE.read_text().partition("## The code")[2]
    first_cells = re.findall(r"(?m)^\| (`.*?) \|", section)
    return [name for cell in first_cells for name in re.findall(r"`([\w.]+)`", cell)]


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_module_has_a_place_and_imports_only_from_below():
    parts = listed_parts()

    def place(module):
        holders = [part for part in parts if f"{module}.".startswith(f"ringrfi.{part}.")]
        assert holders, f"{module} has no place in the table"
        return parts.index(max(holders, key=len))

    upward = []
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        if module not in ("ringrfi.__init__", "ringrfi.__main__"):
            ours = (each for each in imported_by(path) if re.match(r"ringrfi\.[a-z]", each))
            upward += [(module, each) for each in ours if place(each) < place(module)]
    assert upward == []
