"""Finds the files that ship with the package."""

from pathlib import Path


def shipped_directory(name: str) -> Path:
    """A top-level folder of the project. A wheel carries it inside the package."""
    package = Path(__file__).resolve().parent
    installed = package / "_shipped" / name
    return installed if installed.is_dir() else package.parent / name
