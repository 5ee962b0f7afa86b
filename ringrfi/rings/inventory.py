"""Finds, describes and removes the rings on this machine, native and System V."""

import contextlib
import os
import re
import time
from collections.abc import Iterator
from typing import Any

from ringrfi.errors import RingError, RingNotFoundError, RingrfiError
from ringrfi.rings import header, segment
from ringrfi.rings.reader import BlockReader, RingReader
from ringrfi.rings.spotlight import sysv
from ringrfi.rings.spotlight.frb import is_ours, lock_writer, open_frb_reader


def ring_names() -> list[str]:
    """Every object that starts as a ring does, damaged or not; then every keyed segment."""
    names = []
    for path in sorted(segment.SHM_DIRECTORY.iterdir()):
        with contextlib.suppress(OSError):
            if path.is_file():
                with path.open("rb") as file:
                    names += [path.name] * (file.read(len(header.MAGIC)) == header.MAGIC)
    keys = sorted(each.key for each in sysv.listed_segments() if each.key)
    return [*names, *map(sysv.segment_name, keys)]


def describe(name: str) -> dict[str, Any]:
    """A ring's fields. Of a segment that is no ring of ours, what the kernel says."""
    if (key := _key_of(name)) is None:
        with RingReader(name) as ring:
            return _describe(name, ring)
    found = _listed(key)
    outline = {"name": name, "size_bytes": found.size_bytes, "attached": found.attached}
    try:
        if is_ours(sysv.Segment(key, "segment")):
            with open_frb_reader(key) as frb:
                return _describe(name, frb) | outline
        why = "it has no ringrfi header"
    except RingrfiError as error:
        why = str(error)
    return outline | {"error": f"{name}: {why}"}


def _describe(name: str, ring: BlockReader) -> dict[str, Any]:
    committed, seen, held = ring.committed, ring.observation, ring.held()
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


def remove_ring(name: str, *, force: bool, written_by_daemon: bool = False) -> None:
    """Only force removes what is no ring of ours, or a running daemon's output.

    Nothing removes a ring that another program is using: it may be the telescope's.
    """
    if (key := _key_of(name)) is not None:
        _remove_segment(key, force=force)
        return
    descriptor = segment.open_segment(name)
    try:
        if not force and os.pread(descriptor, len(header.MAGIC), 0) not in (header.MAGIC, b""):
            raise RingError(f"{name} does not look like a ringrfi ring; --force removes it anyway")
        if segment.is_locked(descriptor) and not (force and written_by_daemon):
            way_round = ", or give --force" * written_by_daemon
            raise RingError(f"ring {name} has a live writer, and stays; stop it first{way_round}")
    finally:
        os.close(descriptor)
    segment.remove(name)


def remove_spotlight(ring_key: int, header_key: int, *, force: bool) -> Iterator[str]:
    """Remove a ring, and only then its header, which a live writer need not keep attached."""
    ours = False
    with contextlib.suppress(RingNotFoundError):
        ours = _remove_segment(ring_key, force=force)
        yield sysv.segment_name(ring_key)
    with contextlib.suppress(RingNotFoundError):
        if ours:
            sysv.Segment(header_key, "the header copy").remove()
        else:
            sysv.remove_unused(header_key, "segment")
        yield sysv.segment_name(header_key)


def _remove_segment(key: int, *, force: bool) -> bool:
    """Returns whether it was an FRBRing of ours."""
    _listed(key)
    if is_ours(sysv.Segment(key, "segment")):
        if not force:
            lock_writer(key, "FRBRing").close()
        sysv.Segment(key, "FRBRing").remove()
        return True
    if not force:
        raise RingError(
            f"{sysv.segment_name(key)} was made by another program; "
            "--force removes it, if nothing is attached to it"
        )
    sysv.remove_unused(key, "segment")
    return False


def _key_of(name: str) -> int | None:
    found = re.fullmatch(rf"{sysv.NAME_PREFIX}(-?[1-9][0-9]{{0,9}})", name)
    return int(found[1]) if found else None


def _listed(key: int) -> sysv.Listed:
    if found := sysv.listed_segment(key):
        return found
    raise RingNotFoundError(f"there is no System V segment with key {key}")
