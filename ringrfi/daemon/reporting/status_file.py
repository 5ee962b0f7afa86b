"""Where a daemon's status lies: one line of JSON beside its output ring, locked while it lives.

The lock, not the pid, says whether the daemon is alive, so a stale or reused pid misleads nobody.
"""

import contextlib
import json
import os
import stat
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ringrfi.config.schema import Permissions
from ringrfi.errors import RingError, RingNotFoundError, RingrfiError
from ringrfi.rings import segment

SUFFIX = ".status"
PID_TAG = 1 << 40  # plus its pid, the length of a daemon's lock: no other program's is so long
Status = dict[str, Any]

_VERSION = 1
_SIZE_BYTES = 1 << 18
_START = f'{{"version": {_VERSION}, "daemon": "'.encode()
_DELETED = " (deleted)"


class StatusFile:
    """The daemon's end. Holding it is what makes a daemon the only one for its output ring."""

    def __init__(self, name: str, daemon: str, config_path: Path, permissions: Permissions) -> None:
        self._name = name
        self._permissions = permissions
        self._identity = {
            "version": _VERSION,
            "daemon": daemon,
            "config": str(config_path.resolve()),
            "pid": os.getpid(),
        }
        self._length = 0
        self._descriptor = self._take()
        left = _read_line(self._descriptor) or {}
        # The last daemon's failure stands until this one has got further.
        failed = left.get("state") == "failed"
        self.failure = {key: left.get(key) for key in ("state", "detail", "failures") if failed}
        self.write(self.failure or {"state": "starting"})

    def set_access(self) -> None:
        segment.set_access(self._descriptor, self._permissions.mode, self._permissions.group)

    def write(self, raw: Status) -> None:
        deleted = segment.is_removed(self._descriptor)  # as logind does when a user logs out
        if deleted:
            with contextlib.suppress(RingError):  # with no room for a new one, the old must do
                old, self._descriptor = self._descriptor, self._take()
                os.close(old)
                self.set_access()
        line = json.dumps(self._identity | raw | {"updated_at": time.monotonic()}).encode() + b"\n"
        os.pwrite(self._descriptor, line.ljust(self._length, b"\0"), 0)
        self._length = len(line)

    def close(self, *, remove: bool) -> None:
        if remove and not segment.is_removed(self._descriptor):
            segment.remove(self._name)
        os.close(self._descriptor)

    def _take(self) -> int:
        while True:
            with contextlib.ExitStack() as on_failure:
                descriptor = segment.open_or_create(self._name, self._permissions.mode)
                on_failure.callback(os.close, descriptor)
                if not segment.try_lock(descriptor, tag=PID_TAG + os.getpid()):
                    raise RingrfiError(
                        f"ring {self._name.removesuffix(SUFFIX)} already has a writer: a daemon "
                        f"with pid {read_raw(self._name).get('pid')}"
                    )
                if segment.is_removed(descriptor):
                    continue
                try:
                    segment.reserve(self._name, descriptor, _SIZE_BYTES, b"")
                except RingError:
                    segment.remove(self._name)
                    raise
                on_failure.pop_all()
                return descriptor


def read_raw(name: str) -> Status:
    """What a daemon last wrote. There is a pid only if it is alive, and nothing if it left none."""
    try:
        descriptor = segment.open_segment(name)
    except RingNotFoundError:
        raw = next((raw for found, raw in _daemons(_deleted_files()) if found == name), None)
        made_again = (segment.SHM_DIRECTORY / name).exists()
        return raw or (read_raw(name) if made_again else {})
    try:
        raw = _read_line(descriptor)
        if (tag := segment.lock_tag(descriptor)) is not None:
            raw = raw or _read_line(descriptor, patient=True)
            if raw is None:
                raise RingError(f"{segment.SHM_DIRECTORY / name} is held by another program")
            holder = tag - PID_TAG if tag > PID_TAG else None  # release 0.1.0 tags nothing
            if raw and holder in (None, raw["pid"]):
                return raw
            # The new daemon has yet to write, and the line is its predecessor's.
            return (raw if raw.get("state") == "failed" else {"state": "starting"}) | {
                "pid": holder
            }
        if segment.is_removed(descriptor):
            return {}
    finally:
        os.close(descriptor)
    if not raw or raw["state"] != "failed":
        raw = (raw or {}) | {"state": "dead", "detail": "it was killed, or crashed"}
    return raw | {"pid": None, "worker_pids": []}


def node_daemons(*, dead_too: bool = False) -> Iterator[tuple[str, Status]]:
    """The status name and last words of every live daemon that this user may see."""
    named = ((path.name, path) for path in segment.SHM_DIRECTORY.glob(f"*{SUFFIX}"))
    return _daemons([*named, *_deleted_files()], dead_too=dead_too)


def _daemons(
    files: list[tuple[str, Path]], *, dead_too: bool = False
) -> Iterator[tuple[str, Status]]:
    for name, path in files:
        with contextlib.suppress(OSError):
            if stat.S_ISREG(path.stat().st_mode):  # opening another program's pipe would hang
                with path.open("rb") as file:
                    wanted = dead_too or segment.is_locked(file.fileno())
                    if wanted and (raw := _read_line(file.fileno())):
                        yield name, raw


def _deleted_files() -> list[tuple[str, Path]]:
    """Those that a daemon still has open, since it is too stuck to have made a new one."""
    found, device = [], segment.SHM_DIRECTORY.stat().st_dev
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if b"ringrfi\0run\0" in (process / "cmdline").read_bytes():
                for path in (process / "fd").iterdir():
                    name = path.readlink().name
                    if name.endswith(SUFFIX + _DELETED) and path.stat().st_dev == device:
                        found.append((name.removesuffix(_DELETED), path))
    return found


def _read_line(descriptor: int, *, patient: bool = False) -> Status | None:
    """Empty if nothing is written yet, and None if it is not a status of ours."""
    for _ in range(20):  # it may be caught half written
        line = os.pread(descriptor, 4 * _SIZE_BYTES, 0).partition(b"\n")[0]
        if line.startswith(_START):
            with contextlib.suppress(ValueError, RecursionError):
                return dict(json.loads(line))
        elif not patient:
            break
        time.sleep(0.002)
    return None if line.strip(b"\0") else {}
