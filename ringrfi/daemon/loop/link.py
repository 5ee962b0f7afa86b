"""Native rings as the daemon's loop sees them, and the choice between them and SPOTLIGHT's."""

from dataclasses import replace

from ringrfi.config.schema import DaemonSection, Permissions, StripeSection
from ringrfi.daemon.loop.ends import Joined, Link, Sink, Source
from ringrfi.daemon.loop.spotlight_link import SpotlightLink
from ringrfi.errors import RingNotFoundError, WrongRingError
from ringrfi.rings.model import BlockInfo
from ringrfi.rings.native import open_to_write
from ringrfi.rings.reader import RingReader
from ringrfi.rings.writer import Publisher

# Blocks left between a daemon that joins a running ring and the writer that is about to lap it.
_JOIN_MARGIN_BLOCKS = 2


class NativeLink:
    def __init__(self, section: DaemonSection, permissions: Permissions) -> None:
        self._section = section
        self._permissions = permissions
        self.awaited = f"ring {section.input_ring.name}"

    def open_source(self) -> Source | None:
        try:
            reader = RingReader(self._section.input_ring.name)
        except RingNotFoundError:
            return None
        found = reader.layout
        wanted = replace(self._section.input_layout, blocks=found.blocks, group=found.group)
        if differences := found.differences(wanted):
            reader.close()
            raise WrongRingError(
                f"ring {reader.name} does not match the config: it has {differences}"
            )
        return reader

    def open_sink(self, source: Source | None) -> Sink:
        name, layout = self._section.output_ring.name, self._section.output_layout
        access = self._permissions
        return Publisher(*open_to_write(name, layout, access.mode, access.group))

    def join(self, opened: Source | None, sink: Sink | None, *, was_waiting: bool) -> Joined | None:
        source = opened or self.open_source()
        if source is None:
            return None
        if sink and sink.last and sink.last.source_ring_id == source.ring_id:
            return Joined(source, sink.last.source_next)
        behind = max(source.layout.capacity - _JOIN_MARGIN_BLOCKS, 0)
        return Joined(source, 0 if was_waiting else max(source.committed - behind, 0))

    def cleaned(self, source: Source, block: BlockInfo) -> list[str]:
        return []


def link_for(section: DaemonSection, permissions: Permissions) -> Link:
    if isinstance(section, StripeSection) and section.spotlight:
        return SpotlightLink(section.spotlight, section.sample_type, permissions)
    return NativeLink(section, permissions)
