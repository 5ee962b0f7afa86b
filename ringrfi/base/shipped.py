"""Finds the package, and the files that ship with it."""

import os
from pathlib import Path


def child_environment() -> dict[str, str]:
    """The environment in which a child imports this very package, even from a bare checkout."""
    root = Path(__file__).resolve().parents[2]
    if not (root / "pyproject.toml").exists():
        return dict(os.environ)
    search_path = os.pathsep.join(filter(None, [str(root), os.environ.get("PYTHONPATH")]))
    return os.environ | {"PYTHONPATH": search_path}


def shipped_directory(name: str) -> Path:
    """A top-level folder of the project. A wheel carries it inside the package."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_shipped" / name
    return installed if installed.is_dir() else package.parent / name
