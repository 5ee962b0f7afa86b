"""Reading at an offset, and writing a file that appears only when it is complete."""

import contextlib
import ctypes
import errno
import os
import secrets
from collections.abc import Iterator, Sequence
from pathlib import Path

from ringrfi.arrays import Array
from ringrfi.errors import FormatError, SettingsError


def read_into(path: Path, offset_bytes: int, out: Array) -> None:
    """Fill a contiguous array from a file."""
    with path.open("rb", buffering=0) as file:
        file.seek(offset_bytes)
        rest = out.reshape(-1).view("u1").data
        while rest:
            count = file.readinto(rest)
            if not count:
                raise FormatError(f"{path} became shorter while it was being read")
            rest = rest[count:]


def write_at(descriptor: int, offset_bytes: int, data: Array | bytes) -> None:
    """Write all of a contiguous array. Threads may share the descriptor."""
    rest = memoryview(data if isinstance(data, bytes) else data.reshape(-1).view("u1").data)
    while rest:
        count = os.pwrite(descriptor, rest, offset_bytes)
        rest, offset_bytes = rest[count:], offset_bytes + count


def reserve(descriptor: int, size_bytes: int) -> None:
    """Take a file's room now: a full disk shows at once, and later writes are quicker."""
    # Not posix_fallocate, which on a filesystem without the call writes to every page instead.
    libc = ctypes.CDLL(None, use_errno=True)
    failed = libc.fallocate(descriptor, 0, ctypes.c_int64(0), ctypes.c_int64(size_bytes))
    if failed and (number := ctypes.get_errno()) in (errno.ENOSPC, errno.EDQUOT):
        raise OSError(number, f"{os.strerror(number)}: the output needs {size_bytes:,} bytes")


def regular_size_bytes(path: Path) -> int:
    """The size of an input, which has to be a file that can be read at any offset."""
    size_bytes = path.stat().st_size
    if not path.is_file():
        raise FormatError(f"{path} is not a regular file")
    if size_bytes == 0:
        raise FormatError(f"{path} is empty")
    return size_bytes


def check_outputs(outputs: Sequence[Path], inputs: Sequence[Path], *, overwrite: bool) -> None:
    """Refuse, before any work is done, outputs that would destroy something."""
    for number, output in enumerate(outputs):
        if any(output.resolve() == other.resolve() for other in outputs[:number]):
            raise SettingsError(f"{output} is given for two outputs")
        if not output.parent.is_dir():
            raise SettingsError(f"cannot write {output}: there is no folder {output.parent}")
        if not output.exists():
            continue
        if any(output.samefile(each) for each in inputs):
            raise SettingsError(f"the output {output} is the same file as the input")
        if not output.is_file():
            raise SettingsError(f"the output {output} exists and is not a regular file")
        if not overwrite:
            raise SettingsError(f"{output} exists; give --overwrite to replace it")


@contextlib.contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A temporary name that becomes `path` on success, and is removed on failure."""
    partial = path.with_name(f"{path.name[:200]}.{secrets.token_hex(4)}.part")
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
