"""A daemon's status: one line of JSON beside its output ring, locked for as long as it lives.

The lock, not the pid, says whether the daemon is alive, so a stale or reused pid misleads nobody.
"""

import json
import os
import time
from pathlib import Path
from typing import Any

from ringrfi.config.schema import DaemonSection, Permissions
from ringrfi.errors import RingNotFoundError, RingrfiError
from ringrfi.rings import segment

SUFFIX = ".status"
RECENT_S = 60.0  # for how long a loss, a restart or a passing trouble is shown
Status = dict[str, Any]

_VERSION = 1
_SIZE_BYTES = 1 << 18
_STALLED_AFTER_S = 5.0
_EVENTS = {"last_loss_at": "blocks were lost", "last_restart_at": "the output ring restarted"}

_NOTHING_YET: Status = {
    "state": "stopped",
    "healthy": False,
    "problems": [],
    "warnings": [],
    "daemon": None,
    "config": None,
    "pid": None,
    "worker_pids": [],
    "blocks_in": 0,
    "blocks_out": 0,
    "blocks_lost": 0,
    "speedup": None,
    "speedup_median": None,
    "speedup_worst": None,
    "speedup_histogram": [],
    "lag_blocks": 0,
    "flagged_fraction": None,
    "streams": {},
    "last_block_age_s": None,
    "workers_replaced": 0,
    "reloads": 0,
    "ring_restarts": 0,
    "observation": None,
}
NOT_RUNNING = ("stopped", "dead", "failed")


def status_name(section: DaemonSection) -> str:
    return section.output_ring.name + SUFFIX


class StatusFile:
    """The daemon's end. Holding it is what makes a daemon the only one for its output ring."""

    def __init__(
        self, daemon: str, config_path: Path, section: DaemonSection, permissions: Permissions
    ) -> None:
        self._name = status_name(section)
        self._identity = {
            "version": _VERSION,
            "daemon": daemon,
            "config": str(config_path.resolve()),
            "pid": os.getpid(),
        }
        self._length = 0
        while True:
            self._descriptor = segment.open_or_create(self._name, permissions.mode)
            if not segment.try_lock(self._descriptor):
                os.close(self._descriptor)
                raise RingrfiError(
                    f"ring {section.output_ring.name} already has a writer: a daemon with "
                    f"pid {read_status(self._name)['pid']}"
                )
            if not segment.is_removed(self._descriptor):
                break
            os.close(self._descriptor)
        try:
            os.ftruncate(self._descriptor, 0)
            self.write({"state": "starting"})
            segment.reserve(self._name, self._descriptor, _SIZE_BYTES, b"")
            segment.set_access(self._descriptor, permissions.mode, permissions.group)
        except BaseException:
            self.close(remove=True)
            raise

    def write(self, raw: Status) -> None:
        line = json.dumps(self._identity | {"updated_at": time.monotonic()} | raw).encode() + b"\n"
        os.pwrite(self._descriptor, line.ljust(self._length, b"\0"), 0)
        self._length = len(line)

    def close(self, *, remove: bool) -> None:
        if remove and not segment.is_removed(self._descriptor):
            segment.remove(self._name)
        os.close(self._descriptor)


def read_status(name: str) -> Status:
    """A daemon's status as `ringrfi status --json` gives it."""
    try:
        descriptor = segment.open_segment(name)
    except RingNotFoundError:
        return _NOTHING_YET | {"problems": ["it is not running"]}
    try:
        raw = _read_line(descriptor)
        if segment.is_locked(descriptor):
            return assess(raw or {"state": "starting"})
        if segment.is_removed(descriptor):
            return _NOTHING_YET | {"problems": ["it is not running"]}
    finally:
        os.close(descriptor)
    if raw.get("state") != "failed":
        raw |= {"state": "dead", "detail": "it was killed, or crashed"}
    return assess(raw | {"pid": None, "worker_pids": []})


def assess(raw: Status) -> Status:
    """Judge health when it is asked for: a daemon that has hung cannot say so itself."""
    now = time.monotonic()
    status = _NOTHING_YET | {key: raw[key] for key in _NOTHING_YET if key in raw}
    problems = [raw["detail"]] if raw.get("detail") else []
    silent_s = now - raw.get("updated_at", now)
    if status["state"] not in NOT_RUNNING and silent_s > _STALLED_AFTER_S:
        status["state"] = "stalled"
        problems = [f"it has given no sign of life for {silent_s:.0f} s"]
    if raw.get("last_block_at") is not None:
        status["last_block_age_s"] = round(now - raw["last_block_at"], 2)
    if status["state"] == "running" and status["last_block_age_s"] > raw["patience_s"]:
        status["state"] = "no_data"
        problems = [f"no block for {status['last_block_age_s']:.0f} s"]
    for key, what in _EVENTS.items():
        if raw.get(key) is not None and now - raw[key] < RECENT_S:
            problems.append(f"{what} {now - raw[key]:.0f} s ago")
    problems += raw.get("problems", [])
    return status | {"healthy": status["state"] == "running" and not problems, "problems": problems}


def _read_line(descriptor: int) -> Status:
    for _ in range(20):  # it may be caught half written
        try:
            raw = json.loads(os.pread(descriptor, 4 * _SIZE_BYTES, 0).partition(b"\n")[0])
        except ValueError:
            time.sleep(0.002)
        else:
            return raw if isinstance(raw, dict) else {}
    return {}
