"""Removes rings by name, or all those of a config."""

import contextlib
from collections.abc import Iterator, Sequence

from ringrfi.config import Config
from ringrfi.daemon.status import read_status, status_name
from ringrfi.daemon.status_file import SUFFIX
from ringrfi.errors import RingError, RingNotFoundError
from ringrfi.rings import segment
from ringrfi.rings.inventory import remove_ring, remove_spotlight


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


def _has_daemon(ring_name: str) -> bool:
    try:
        return read_status(ring_name + SUFFIX)["pid"] is not None
    except RingError:
        return False
