"""Removes rings by name, or all those of a config."""

import contextlib
import os
from collections.abc import Iterator, Sequence

from ringrfi.config import Config
from ringrfi.daemon.reporting.status import read_status, status_name
from ringrfi.daemon.reporting.status_file import SUFFIX
from ringrfi.errors import RingError, RingNotFoundError
from ringrfi.rings import segment
from ringrfi.rings.inventory import remove_ring, remove_spotlight
from ringrfi.rings.psrdada import journal


def remove_rings(names: Sequence[str], config: Config, *, force: bool) -> Iterator[str]:
    """Gives each name as its ring goes. Those that must stay make one error, at the end."""
    refusals = []

    @contextlib.contextmanager
    def attempt(*, may_be_absent: bool = True) -> Iterator[None]:
        try:
            yield
        except RingError as error:
            if not (may_be_absent and isinstance(error, RingNotFoundError)):
                refusals.append(str(error))

    for name in names:
        with attempt(may_be_absent=False):
            remove_ring(name, force=force, written_by_daemon=_has_daemon(name))
            yield name
    for section in config.sections.values():
        if keys := getattr(section, "spotlight", None):
            pairs = [(keys.frb_key, keys.header_copy_key), (keys.tel_key, keys.header_key)]
            for pair in pairs[: 1 + force]:
                with attempt():
                    yield from remove_spotlight(*pair, force=force)
        elif getattr(section, "psrdada", None):  # its rings are dada_db's to destroy
            with attempt():
                yield _remove_journal(section.output_ring.name)
        else:
            for ring in (section.input_ring, section.output_ring):
                with attempt():
                    ours = ring is section.output_ring and _has_daemon(ring.name)
                    remove_ring(ring.name, force=force, written_by_daemon=ours)
                    yield ring.name
        with attempt():  # one left by another user would keep the next daemon out
            if read_status(status_name(section))["pid"] is None:
                segment.remove(status_name(section))
    if refusals:
        raise RingError(". ".join(refusals))


def _remove_journal(ring_name: str) -> str:
    name = ring_name + journal.SUFFIX
    os.close(segment.open_segment(name))
    if _has_daemon(ring_name):
        raise RingError(f"{name} is in use, and stays; stop the daemon first")
    segment.remove(name)
    return name


def _has_daemon(ring_name: str) -> bool:
    try:
        return read_status(ring_name + SUFFIX)["pid"] is not None
    except RingError:
        return False
