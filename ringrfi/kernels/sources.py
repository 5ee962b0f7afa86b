"""Finds the source that compiled code depends on, so that an edit to it empties the cache."""

import re
from pathlib import Path

_COMPILES = re.compile(rb"^(?:from|import) (?:numba|ringrfi\.kernels\.jit)\b", re.MULTILINE)
_IMPORT = re.compile(rb"^(?:from|import) ringrfi([\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE)


def kernel_sources(package: Path) -> dict[Path, bytes]:
    """Every file with compiled code, and all that those import, however indirectly.

    A kernel holds its callees, the constants that it names, and the order of its tuples' fields.
    """
    texts = {path: path.read_bytes() for path in sorted(package.rglob("*.py"))}
    waiting = {path for path, text in texts.items() if _COMPILES.search(text)}
    found: set[Path] = set()
    while waiting:
        found.add(path := waiting.pop())
        for module, names in _IMPORT.findall(texts[path]):
            place = package.joinpath(*module.decode().split("."))
            files = {place.with_suffix(".py"), place / "__init__.py"}
            if place.is_dir():
                for name in re.findall(r"\w+", names.decode()):
                    files |= {place / f"{name}.py", place / name / "__init__.py"}
            waiting |= (files & texts.keys()) - found
    return {path: text for path, text in texts.items() if path in found}
