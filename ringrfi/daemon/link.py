"""The two rings that a daemon stands between, as its loop sees them."""

from typing import Protocol

from ringrfi.config.schema import DaemonSection, Permissions
from ringrfi.errors import RingError, RingNotFoundError
from ringrfi.rings.mapping import RingAddress
from ringrfi.rings.model import BlockInfo, RingLayout
from ringrfi.rings.reader import RingReader
from ringrfi.rings.writer import Publisher


class Source(Protocol):
    """An input ring."""

    layout: RingLayout
    ring_id: int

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
    def number_for(self, source: BlockInfo, skipped: int) -> int: ...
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
        return current or Publisher(
            self._section.output_ring.name,
            self._section.output_layout,
            mode=self._permissions.mode,
            owner_group=self._permissions.group,
        )
