"""System V shared-memory segments, as arrays of bytes."""

import contextlib
import mmap
import re
import struct
import weakref
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.extras import require
from ringrfi.errors import RingError, RingNotFoundError
from ringrfi.rings import segment
from ringrfi.rings.mapping import RingAddress

NAME_PREFIX = "sysv:"
_READ_ONLY = 0o400  # sysv_ipc attaches read-only, and clears nothing, for a mode without write


def segment_name(key: int) -> str:
    """How the `ring` commands name a segment."""
    return f"{NAME_PREFIX}{key}"


def _library() -> Any:
    return require("sysv_ipc", "spotlight", "using SPOTLIGHT's rings")


def _attach(identifier: int, writable: bool) -> tuple[Any, Array]:
    """The segment stays attached for exactly as long as any view of its bytes is alive."""
    library = _library()
    memory = library.attach(identifier, None, 0 if writable else library.SHM_RDONLY)
    data = np.frombuffer(memory, np.uint8)
    data.flags.writeable = writable
    weakref.finalize(data, memory.detach).atexit = False
    return memory, data


@dataclass(frozen=True)
class Listed:
    """A segment as the kernel lists it, to anyone and without attaching."""

    key: int
    identifier: int
    size_bytes: int
    attached: int


def listed_segments() -> list[Listed]:
    try:
        rows = [line.split() for line in Path("/proc/sysvipc/shm").read_text().splitlines()[1:]]
    except FileNotFoundError:  # a kernel without System V
        return []
    return [Listed(*(int(row[column]) for column in (0, 1, 3, 6))) for row in rows]


def listed_segment(key: int) -> Listed | None:
    return next((each for each in listed_segments() if each.key == key), None)


def _attachment_modes(identifier: int) -> list[bytes]:
    """For each attachment in a process that this user may look into, "w" or else "-"."""
    mapping = re.compile(rb" r([-w]).s 0+ \S+ %d +/SYSV" % identifier)
    modes = []
    for path in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            modes += mapping.findall((path / "maps").read_bytes())
    return modes


def _check_room(name: str, size_bytes: int) -> None:
    """The kernel's own refusals say only "invalid argument" and "no space"."""
    if size_bytes > (free_bytes := segment.free_memory_bytes()):
        raise RingError(
            f"too little memory for {name}: it needs {size_bytes:,} bytes and "
            f"{free_bytes:,} are free"
        )
    sizes_bytes = [size_bytes, *(each.size_bytes for each in listed_segments())]
    pages = sum(-(-each // mmap.PAGESIZE) for each in sizes_bytes)
    for limit, needed in (("shmmax", size_bytes), ("shmall", pages)):
        with contextlib.suppress(OSError):
            if needed > (allowed := int(Path("/proc/sys/kernel", limit).read_text())):
                raise RingError(
                    f"kernel.{limit} is {allowed}, too low for {name}; "
                    f"run: sudo sysctl kernel.{limit}={needed}"
                )


class Segment:
    """Attaches to a key; with `create_bytes`, creates it. `what` names it in errors."""

    def __init__(
        self,
        key: int,
        what: str,
        *,
        writable: bool = False,
        create_bytes: int = 0,
        access: tuple[int, str | None] = (segment.DEFAULT_MODE, None),
    ) -> None:
        library = _library()
        self.key = key
        self.name = f"{what} (key {key})"
        self.writable = writable
        self._counted_at: tuple[int, ...] = ()
        self._has_writer = True
        group_id = segment.group_id(access[1]) if access[1] else None
        if create_bytes:
            _check_room(self.name, create_bytes)
        try:
            flags = library.IPC_CREX if create_bytes else 0
            found = library.SharedMemory(key, flags, _READ_ONLY, create_bytes)
            found.detach()
            if create_bytes:
                found.mode = access[0]
                if group_id is not None:
                    found.gid = group_id
            self.identifier = int(found.id)
            self._memory, self.data = _attach(self.identifier, writable)
        except library.ExistentialError:
            if create_bytes:
                raise RingError(f"{self.name} has just been created by another program") from None
            raise RingNotFoundError(self.name) from None
        except library.PermissionsError:
            raise RingError(
                f"no permission to {'write' if writable else 'read'} {self.name}; check its owner "
                f"and mode with ipcs -m. {segment.LEFT_BY_ANOTHER_USER}"
            ) from None
        except (library.Error, OSError, ValueError, MemoryError) as error:
            raise RingError(f"cannot use {self.name}: {error}") from None

    @property
    def removed(self) -> bool:
        return bool(self._memory.mode & 0o1000)  # SHM_DEST

    @property
    def may_have_writer(self) -> bool:
        """Whether anything is attached that is not known to be read-only.

        The creator's pid says nothing: a writer that starts again keeps its segment.
        """
        before = self._comings_and_goings()
        if before != self._counted_at:
            modes = _attachment_modes(self.identifier)
            self._has_writer = b"w" in modes or before[0] > len(modes)
            if before != self._comings_and_goings():
                return True
            self._counted_at = before
        return self._has_writer

    def _comings_and_goings(self) -> tuple[int, ...]:
        memory = self._memory
        return memory.number_attached, memory.last_pid, memory.last_attach_time

    def remove(self) -> None:
        library = _library()
        try:
            with contextlib.suppress(library.ExistentialError):
                self._memory.remove()
        except library.PermissionsError:
            raise RingError(f"only its owner or root can remove {self.name}") from None

    def get(self, code: str, offset: int) -> Any:
        return struct.unpack_from(f"<{code}", self.data.data, offset)[0]

    def put(self, code: str, offset: int, *values: Any) -> None:
        # Not pack_into, which clears the field first: a reader could see the zeros.
        packed = struct.pack(f"<{code}", *values)
        self.data.data[offset : offset + len(packed)] = packed


def remove_unused(key: int, what: str) -> None:
    """Remove a segment that may be another program's, unless any process is attached to it."""
    if (found := listed_segment(key)) and found.attached:
        raise RingError(
            f"{what} (key {key}) is in use, and stays; first stop what is attached to it "
            f"(sudo grep -l SYSV{key % 2**32:08x} /proc/*/maps)"
        )
    Segment(key, what).remove()


def open_sized(
    key: int, what: str, size_bytes: int, access: tuple[int, str | None], *, or_larger: bool = False
) -> Segment:
    """A writable segment of this size. One of another size is replaced, if it is not in use."""
    if found := listed_segment(key):
        if found.size_bytes == size_bytes or (or_larger and found.size_bytes > size_bytes):
            return Segment(key, what, writable=True)
        remove_unused(key, f"{what} of another size")
    return Segment(key, what, writable=True, create_bytes=size_bytes, access=access)


@dataclass(frozen=True)
class SysvAddress(RingAddress):
    identifier: int
    offset_bytes: int
    writable: bool

    def map(self) -> Array:
        data = _attach(self.identifier, self.writable)[1]
        return data[self.offset_bytes : self.offset_bytes + self.layout.data_bytes]
