"""Finds, describes and removes the native rings on this machine."""

import contextlib
import os
import time
from typing import Any

from ringrfi.errors import RingError, RingNotFoundError
from ringrfi.rings import header, segment
from ringrfi.rings.reader import RingReader
from ringrfi.rings.spotlight.frb import lock_writer, open_frb_reader
from ringrfi.rings.spotlight.sysv import Segment


def ring_names() -> list[str]:
    """Every object that starts as a ring does, damaged or not."""
    names = []
    for path in sorted(segment.SHM_DIRECTORY.iterdir()):
        with contextlib.suppress(OSError):
            if path.is_file():
                with path.open("rb") as file:
                    names += [path.name] * (file.read(len(header.MAGIC)) == header.MAGIC)
    return names


def describe(name: str) -> dict[str, Any]:
    with RingReader(name) as ring:
        committed, seen = ring.committed, ring.observation
        held = ring.held()
        return {
            "name": name,
            "size_bytes": header.size_bytes(ring.layout),
            **vars(ring.layout),
            "committed": committed,
            "held": len(held),
            "held_lost": sum(info.lost for info in held),
            "writer_pid": ring.writer_pid if ring.writer_alive else None,
            "heartbeat_age_s": round((time.time_ns() - ring.heartbeat_ns) / 1e9, 1),
            "observation": vars(seen) if seen else None,
        }


def remove_spotlight(
    written_keys: tuple[int, int], read_keys: tuple[int, int], *, force: bool
) -> list[str]:
    """Remove the segments that the daemon writes (FRBRing's key first); if forced, all four."""
    if not force:
        lock_writer(written_keys[0], "FRBRing").close()
        with contextlib.suppress(RingNotFoundError):
            open_frb_reader(written_keys[0])  # refuses another program's
    removed = []
    for key in (*written_keys, *read_keys) if force else written_keys:
        with contextlib.suppress(RingNotFoundError):
            found = Segment(key, "segment")
            found.remove()
            removed.append(found.name)
    return removed


def remove_ring(name: str, *, force: bool) -> None:
    """Unless forced, refuse a ring that has a writer, and an object that is no ring."""
    descriptor = segment.open_segment(name)
    try:
        if not force and os.pread(descriptor, len(header.MAGIC), 0) not in (header.MAGIC, b""):
            raise RingError(f"{name} does not look like a ringrfi ring; --force removes it anyway")
        if not force and segment.is_locked(descriptor):
            raise RingError(f"ring {name} has a live writer; stop it first, or give --force")
    finally:
        os.close(descriptor)
    segment.remove(name)
