"""POSIX shared-memory objects: opening, reserving, locking and removing them."""

import contextlib
import errno
import fcntl
import grp
import os
import re
import struct
from pathlib import Path

import posix_ipc

from ringrfi.errors import RingError, RingNotFoundError

SHM_DIRECTORY = Path("/dev/shm")
NAME_PATTERN = r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,199}"
DEFAULT_MODE = 0o644
LEFT_BY_ANOTHER_USER = "If a trial as another user left it, run: sudo ringrfi ring remove -c CONFIG"

_FLOCK = struct.Struct("hhqqi4x")  # type, whence, start, length, pid
_F_OFD_GETLK, _F_OFD_SETLK = 36, 37  # on every Linux; Pythons built on old headers lack the names


def open_segment(name: str, *, writable: bool = False) -> int:
    """A file descriptor for an object that exists."""
    _check_name(name)
    try:
        return int(posix_ipc.SharedMemory(f"/{name}", read_only=not writable).fd)
    except posix_ipc.ExistentialError:
        raise RingNotFoundError(f"there is no {name} in {SHM_DIRECTORY}") from None
    except posix_ipc.PermissionsError:
        raise RingError(
            f"no permission to {'write' if writable else 'read'} {SHM_DIRECTORY / name}; "
            f"check its owner, group and mode. {LEFT_BY_ANOTHER_USER}"
        ) from None
    except (OSError, ValueError) as error:
        raise RingError(f"cannot open {SHM_DIRECTORY / name}: {error}") from None


def open_or_create(name: str, mode: int) -> int:
    """A writable file descriptor, for a new and empty object if there was none."""
    _check_name(name)
    while True:
        try:
            return int(posix_ipc.SharedMemory(f"/{name}", posix_ipc.O_CREX, mode=mode).fd)
        except posix_ipc.ExistentialError:
            with contextlib.suppress(RingNotFoundError):
                return open_segment(name, writable=True)
        except (posix_ipc.Error, OSError) as error:
            raise RingError(f"cannot create {SHM_DIRECTORY / name}: {error}") from None


def group_id(group: str) -> int:
    if group.isascii() and group.isdigit() and len(group) <= 10 and int(group) < 2**32 - 1:
        return int(group)
    try:
        return grp.getgrnam(group).gr_gid
    except KeyError:
        raise RingError(f"there is no group '{group}' on this machine") from None


def set_access(descriptor: int, mode: int, group: str | None) -> None:
    """Set who may use an object, whatever the umask. Another user's is left as it is."""
    if os.fstat(descriptor).st_uid != os.geteuid():
        return
    if group is not None:
        try:
            os.fchown(descriptor, -1, group_id(group))
        except PermissionError:
            raise RingError(
                f"this user is not in the group '{group}'; add it to the group, or under systemd "
                f"add SupplementaryGroups={group} with systemctl edit"
            ) from None
    os.fchmod(descriptor, mode)


def free_memory_bytes() -> int:
    kib = re.findall(r"(?:MemAvailable|SwapFree):\s+(\d+)", Path("/proc/meminfo").read_text())
    return 1024 * sum(map(int, kib))


def free_bytes() -> int:
    """Room for new rings. /dev/shm may be sized beyond the memory that is left to back it."""
    usage = os.statvfs(SHM_DIRECTORY)
    if usage.f_blocks == 0:  # mounted with size=0, which is no limit
        return free_memory_bytes()
    return min(usage.f_bavail * usage.f_frsize, free_memory_bytes())


def reserve(name: str, descriptor: int, size_bytes: int, head: bytes) -> None:
    """Take the memory now: without this, a full /dev/shm shows as SIGBUS on some later write."""
    try:
        if size_bytes <= free_bytes():
            os.pwrite(descriptor, head, 0)  # first, so that no reader sees a blank object
            os.posix_fallocate(descriptor, 0, size_bytes)
            return
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.ENOMEM):
            raise
    raise RingError(
        f"too little room in {SHM_DIRECTORY} for {name}: it needs {size_bytes:,} bytes and "
        f"{free_bytes():,} are free; use fewer blocks or beams, or a smaller group"
    )


def try_lock(descriptor: int, tag: int = 0) -> bool:
    """Become the object's one writer. The kernel frees the lock when its holder dies.

    A tag is kept as the lock's length, so that it appears in the same instant as the lock.
    """
    try:
        fcntl.fcntl(descriptor, _F_OFD_SETLK, _FLOCK.pack(fcntl.F_WRLCK, 0, 0, tag, 0))
    except (BlockingIOError, PermissionError):
        return False
    return True


def unlock(descriptor: int) -> None:
    """Closing is not enough: a mapping keeps the lock alive."""
    fcntl.fcntl(descriptor, _F_OFD_SETLK, _FLOCK.pack(fcntl.F_UNLCK, 0, 0, 0, 0))


def is_locked(descriptor: int) -> bool:
    return lock_tag(descriptor) is not None


def lock_tag(descriptor: int) -> int | None:
    """None if no writer is alive. Asking takes no lock, so it never gets in a writer's way."""
    answer = fcntl.fcntl(descriptor, _F_OFD_GETLK, _FLOCK.pack(fcntl.F_RDLCK, 0, 0, 0, 0))
    kind, _, _, length, _ = _FLOCK.unpack(answer)
    return None if kind == fcntl.F_UNLCK else int(length)


def is_removed(descriptor: int) -> bool:
    """Whether the object has lost its name. It stays usable for those who have it open."""
    return os.fstat(descriptor).st_nlink == 0


def remove(name: str) -> None:
    _check_name(name)
    try:
        with contextlib.suppress(posix_ipc.ExistentialError):
            posix_ipc.unlink_shared_memory(f"/{name}")
    except posix_ipc.PermissionsError:
        raise RingError(f"only its owner or root can remove {SHM_DIRECTORY / name}") from None


def _check_name(name: str) -> None:
    if not re.fullmatch(NAME_PATTERN, name):
        raise RingError(f"{name!r} cannot name a ring: use letters, digits, '_', '-' and '.'")
