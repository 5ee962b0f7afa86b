"""The two rings that a daemon stands between, as its loop sees them."""

from typing import Protocol

from ringrfi.config.schema import DaemonSection, Permissions, Spotlight, StripeSection
from ringrfi.errors import RingError, RingNotFoundError
from ringrfi.rings.mapping import RingAddress
from ringrfi.rings.model import BlockInfo, RingLayout, SampleType
from ringrfi.rings.native import open_to_write
from ringrfi.rings.reader import RingReader
from ringrfi.rings.spotlight.beam_header import HeaderWatch
from ringrfi.rings.spotlight.frb import FrbWriter, last_published
from ringrfi.rings.spotlight.tel import TelReader
from ringrfi.rings.writer import Publisher


class Source(Protocol):
    """An input ring."""

    layout: RingLayout
    ring_id: int
    first_number: int  # blocks before this one belong to no stream that can still be followed

    @property
    def committed(self) -> int: ...
    @property
    def removed(self) -> bool: ...
    @property
    def writer_alive(self) -> bool: ...
    def newest(self) -> BlockInfo | None: ...
    def info(self, number: int) -> BlockInfo: ...
    def address(self) -> RingAddress: ...
    def close(self) -> None: ...


class Sink(Protocol):
    """An output ring."""

    layout: RingLayout
    created: bool
    last: BlockInfo | None

    @property
    def removed(self) -> bool: ...
    @property
    def committed(self) -> int: ...
    def withdraw(self, number: int) -> None: ...
    def publish(self, info: BlockInfo) -> None: ...
    def beat(self) -> None: ...
    def address(self) -> RingAddress: ...
    def remove(self) -> None: ...
    def close(self) -> None: ...


class Link(Protocol):
    """A ring back end."""

    awaited: str  # what is missing, when `open_source` gives None

    def open_source(self) -> Source | None: ...

    def open_sink(self, source: Source | None, current: Sink | None) -> Sink | None:
        """The sink for this source: `current` if it fits, None if it cannot be known yet."""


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
        if differences := reader.layout.differences(self._section.input_layout):
            reader.close()
            raise RingError(f"ring {reader.name} does not match the config: it has {differences}")
        return reader

    def open_sink(self, source: Source | None, current: Sink | None) -> Sink | None:
        name, layout = self._section.output_ring.name, self._section.output_layout
        access = self._permissions
        return current or Publisher(*open_to_write(name, layout, access.mode, access.group))


class SpotlightLink:
    """Geometry and band come from SPOTLIGHT's header, and can change with each observation."""

    def __init__(self, keys: Spotlight, sample_type: SampleType, permissions: Permissions) -> None:
        self._keys = keys
        self._sample_type = sample_type
        self._permissions = permissions
        self._served_id: int | None = None
        self.awaited = ""

    def open_source(self) -> Source | None:
        keys = self._keys
        try:
            watch = HeaderWatch(keys.header_key, keys.band_direction)
            return TelReader(keys.tel_key, watch, self._sample_type, last_published(keys.frb_key))
        except RingNotFoundError as error:
            self.awaited = str(error)
            return None

    def open_sink(self, source: Source | None, current: Sink | None) -> Sink | None:
        if not isinstance(source, TelReader) or (current and source.ring_id == self._served_id):
            return current
        if current:
            current.close()
        keys, access = self._keys, self._permissions
        sink = FrbWriter(keys.frb_key, source.watch.header, access.mode, access.group)
        try:
            sink.serve(source.observation, source.watch.raw, keys.header_copy_key)
        except BaseException:
            if sink.created:
                sink.remove()
            sink.close()
            raise
        self._served_id = source.ring_id
        return sink


def link_for(section: DaemonSection, permissions: Permissions) -> Link:
    if isinstance(section, StripeSection) and section.spotlight:
        return SpotlightLink(section.spotlight, section.sample_type, permissions)
    return NativeLink(section, permissions)
