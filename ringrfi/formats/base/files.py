"""Outputs: files that appear only when they are complete, and pipes."""

import contextlib
import ctypes
import errno
import os
import secrets
import select
import stat
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ringrfi.base.arrays import Array
from ringrfi.errors import RingrfiError, SettingsError
from ringrfi.formats.base.store import DASH, is_pipe, unbuffered


def write_at(descriptor: int, offset_bytes: int, data: Array | bytes) -> None:
    """Write all of it. Threads may share the descriptor."""
    rest = _bytes_of(data)
    while rest:
        count = os.pwrite(descriptor, rest, offset_bytes)
        rest, offset_bytes = rest[count:], offset_bytes + count


def _bytes_of(data: Array | bytes) -> memoryview:
    return memoryview(data if isinstance(data, bytes) else data.ravel().view("u1").data)


def reserve(descriptor: int, size_bytes: int) -> None:
    """Take a file's room now: a full disk shows at once, and later writes are quicker."""
    # Not posix_fallocate, which on a filesystem without the call writes to every page instead.
    libc = ctypes.CDLL(None, use_errno=True)
    failed = libc.fallocate(descriptor, 0, ctypes.c_int64(0), ctypes.c_int64(size_bytes))
    if failed and (number := ctypes.get_errno()) in (errno.ENOSPC, errno.EDQUOT):
        raise OSError(number, f"{os.strerror(number)}: the output needs {size_bytes:,} bytes")


def check_outputs(
    outputs: Sequence[Path], inputs: Sequence[Path], *, overwrite: bool, pipes: bool = False
) -> None:
    """Refuse, before any work is done, outputs that would destroy something."""
    read = {_identity(each, sys.stdin) for each in inputs} - {None}
    places: list[Path] = []
    for output in outputs:
        place = DASH if pipes and _is_standard_output(output) else Path(os.path.realpath(output))
        if place in places:
            raise SettingsError(f"{output} is given for two outputs")
        places.append(place)
        if _identity(place, sys.stdout) in read:
            raise SettingsError(f"the output {output} is the same file as the input")
        if pipes and is_piped(output):
            continue
        if not output.parent.is_dir():
            raise SettingsError(f"cannot write {output}: there is no folder {output.parent}")
        if not output.exists():
            continue
        if not output.is_file():
            raise SettingsError(f"the output {output} exists and is not a regular file")
        if not overwrite:
            raise SettingsError(f"{output} exists; give --overwrite to replace it")


def is_piped(output: Path) -> bool:
    """Whether it is written in order and in place, and not as a new file."""
    return is_pipe(output) or _is_standard_output(output)


def _is_standard_output(path: Path) -> bool:
    """Also by a name such as /dev/stdout, which must never be renamed over."""
    if path == DASH:
        return True
    return path.is_symlink() and _identity(path, None) in {_identity(DASH, sys.stdout)} - {None}


def _identity(path: Path, standard: Any) -> tuple[int, int] | None:
    """What two names of one file or pipe have in common."""
    try:
        found = os.fstat(standard.fileno()) if path == DASH else path.stat()
    except (OSError, ValueError, AttributeError):
        return None
    is_data = stat.S_ISREG(found.st_mode) or stat.S_ISFIFO(found.st_mode)
    return (found.st_dev, found.st_ino) if is_data else None


class Output:
    """A file or a pipe, open for writing. Only a file has a `descriptor`, for `write_at`."""

    def __init__(self, name: str, file: Any, descriptor: int | None = None) -> None:
        self._name, self._file, self.descriptor = name, file, descriptor

    def write(self, data: Array | bytes) -> None:
        """Add to what `write` has written."""
        rest = _bytes_of(data)
        while rest:
            try:
                count = self._file.write(rest)
            except BrokenPipeError:
                raise RingrfiError(f"the reader of {self._name} stopped before the end") from None
            if count is None:  # whoever opened it left it non-blocking
                select.select([], [self._file], [])
            rest = rest[count:]


@contextlib.contextmanager
def opened_output(path: Path) -> Iterator[Output]:
    """A file gets its name only on success."""
    if _is_standard_output(path):
        yield Output("standard output", unbuffered(sys.stdout, "standard output"))
    elif is_pipe(path):
        with path.open("wb", buffering=0) as file:
            yield Output(str(path), file)
    else:
        with whole_file(path) as partial, partial.open("r+b", buffering=0) as file:
            yield Output(str(path), file, file.fileno())


@contextlib.contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A temporary name that becomes `path` on success, and is removed on failure."""
    start = os.fsdecode(os.fsencode(path.name)[:200])  # a name's limit is in bytes
    partial = path.with_name(f"{start}.{secrets.token_hex(4)}.part")
    try:
        try:
            partial.touch(exist_ok=False)
        except OSError as error:
            raise SettingsError(f"cannot write {path}: {error.strerror}") from None
        yield partial
        partial.replace(path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
