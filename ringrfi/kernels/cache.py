"""Keeps compiled kernels on disk. A cache that is stale, damaged or full costs only time.

numba's own trusts what it reads, fails when it cannot write, and numbers its files through an
index that two machines with one home can both be writing. Here each kernel is one checked file.
"""

import contextlib
import fcntl
import hashlib
import os
import pickle
import secrets
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from ringrfi.kernels import first_run
from ringrfi.kernels.sources import kernel_sources

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_LONGEST_WAIT_S = 30.0  # the process with the claim may have been suspended


class KernelCache(NullCache):
    """One function's compiled forms, as numba's dispatcher asks for them."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self._claims: dict[Any, tuple[Path, int]] = {}

    def load_overload(self, signature: Any, context: Any) -> Any:
        """If it is missing, claim it, or wait for the process that has."""
        if not (payload := self._read(signature)):
            first_run.on_cache_miss(can_cache=writable_directory() is not None)
            deadline = time.monotonic() + _LONGEST_WAIT_S
            while not self.claim(signature) and time.monotonic() < deadline:
                time.sleep(0.01)
            if not (payload := self._read(signature)):
                return None
        self._release(signature)
        rtsys.initialize(context)  # all that loading needs; `context.refresh` imports far more
        return CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:  # those are addresses in this process
            self._write(signature, dumps(compiled._reduce()))
        self._release(signature)

    def holds(self, signature: Any) -> bool:
        return self._read(signature) is not None

    def claim(self, signature: Any) -> bool:
        """False if another process is compiling it. A claim cannot outlive its process."""
        if signature in self._claims or not (directory := writable_directory()):
            return True
        path = directory / f"{self._file_name(signature)}.claim"
        with contextlib.suppress(OSError):  # without locks, each process compiles for itself
            self._claims[signature] = path, os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
            try:
                fcntl.flock(self._claims[signature][1], fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                os.close(self._claims.pop(signature)[1])
                return False
        return True

    def _release(self, signature: Any) -> None:
        if signature in self._claims:
            path, descriptor = self._claims.pop(signature)
            with contextlib.suppress(OSError):
                path.unlink()
            os.close(descriptor)

    def _read(self, signature: Any) -> bytes | None:
        for directory in _directories():
            with contextlib.suppress(OSError):
                stored = (directory / self._file_name(signature)).read_bytes()
                checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if _is_ours(directory.parent) and checksum == hashlib.sha256(payload).digest():
                    return payload
        return None

    def _write(self, signature: Any, payload: bytes) -> None:
        for directory in filter(_make_usable, _directories()):
            partial = directory / f"{secrets.token_hex(8)}.partial"
            try:
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                partial.replace(directory / self._file_name(signature))
                return
            except OSError:
                with contextlib.suppress(OSError):
                    partial.unlink()

    def _file_name(self, signature: Any) -> str:
        function = self._function
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        form = repr((function.__qualname__, function.__code__.co_firstlineno, signature))
        digest = _short_digest(form.encode() + dumps(enclosed))
        return f"{function.__module__}.{function.__name__}-{digest}"


def writable_directory() -> Path | None:
    return next(filter(_make_usable, _directories()), None)


def cpu_name() -> str:
    """The processor that kernels are compiled for, as LLVM names it."""
    return str(_target()[1])


def _target() -> tuple[str, str, str]:
    """The platform, the processor and its features."""
    return cpu_target.target_context.codegen().magic_tuple()


@cache
def _directories() -> list[Path]:
    """The first folder that can be written, and a temporary one for when its disk is full."""
    compiler = (_target(), numba.__version__, llvmlite.__version__, sys.version_info[:2])
    source = b"".join(kernel_sources(Path(__file__).parents[1]).values())
    name = f"{_short_digest(source)}-{cpu_name()}-{_short_digest(repr(compiler).encode())}"
    usable = filter(_make_usable, (parent / name for parent in _lasting_parents()))
    directories = [next(usable, None)]
    with contextlib.suppress(FileNotFoundError):
        directories.append(Path(tempfile.gettempdir(), f"ringrfi-cache-{os.geteuid()}", name))
    return list(filter(None, directories))


def _lasting_parents() -> Iterator[Path]:
    # systemd sets CACHE_DIRECTORY from a unit's CacheDirectory.
    for variable in ("NUMBA_CACHE_DIR", "CACHE_DIRECTORY", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            yield Path(os.environ[variable], "ringrfi")
    home = os.path.expanduser("~")
    if os.path.isdir(home):
        yield Path(home, ".cache", "ringrfi")


def _make_usable(directory: Path) -> bool:
    try:
        directory.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_ours(directory.parent):
            return False
        directory.mkdir(exist_ok=True)
    except OSError:
        return False
    return os.access(directory, os.W_OK)


def _is_ours(folder: Path) -> bool:
    """The cache holds code, so a folder that someone else made is not to be trusted."""
    return folder.lstat().st_uid == os.geteuid()


def _short_digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
