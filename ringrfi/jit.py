"""Compiles kernels with numba and keeps them in a cache that cannot go stale."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    directory = _cache_directory()
    # numba reads this setting only while decorating; other users of numba keep theirs.
    theirs = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(directory or "")
    try:
        return cast(Function, numba.njit(cache=directory is not None, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = theirs


def routine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a small function into its callers. It may take and return vectors."""
    return cast(
        Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
    )


@cache
def _cache_directory() -> Path | None:
    for parent in _cache_parents():
        directory = parent / _kernel_source_digest()
        try:
            parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code, so a folder that someone else made is not to be trusted.
            if parent.lstat().st_uid != os.geteuid():
                continue
            directory.mkdir(exist_ok=True)
        except OSError:
            continue
        if os.access(directory, os.W_OK):
            return directory
    return None


def _cache_parents() -> Iterator[Path]:
    # systemd sets CACHE_DIRECTORY from a unit's CacheDirectory.
    for variable in ("NUMBA_CACHE_DIR", "CACHE_DIRECTORY", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            yield Path(os.environ[variable], "ringrfi")
    home = os.path.expanduser("~")
    if os.path.isdir(home):
        yield Path(home, ".cache", "ringrfi")
    try:
        yield Path(tempfile.gettempdir(), f"ringrfi-cache-{os.geteuid()}")
    except FileNotFoundError:
        return


@cache
def _kernel_source_digest() -> str:
    """Hash every file with compiled code: numba misses edits to a callee in another file."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"ringrfi.jit" in source or b"numba.extending" in source:
            digest.update(source)
    return digest.hexdigest()[:16]
