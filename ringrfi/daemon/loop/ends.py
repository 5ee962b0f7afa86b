"""The two rings that a daemon stands between, as its loop sees them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ringrfi.rings.mapping import BlockAddress
from ringrfi.rings.model import BlockInfo, RingLayout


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
    def address(self) -> BlockAddress: ...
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
    def address(self) -> BlockAddress: ...
    def remove(self) -> None: ...
    def close(self) -> None: ...


@dataclass(frozen=True)
class Restart:
    """The output ring must start afresh before it can take a source's blocks."""

    carry_out: Callable[[], Sink]
    why: str  # empty if it holds nothing, so that no reader is upset
    wait_s: float  # for its readers to take the last slot
    missed: int  # input blocks that belong before the restart, and never went out
    missed_is_bound: bool


@dataclass(frozen=True)
class Joined:
    source: Source
    cursor: int  # the input block to start from
    restart: Restart | None = None


class Link(Protocol):
    """A ring back end."""

    awaited: str  # what is missing, when there is no source

    def open_source(self) -> Source | None:
        """The input as it is now, to look at. Raises WrongRingError if it cannot be used."""

    def open_sink(self, source: Source | None) -> Sink | None:
        """None if only a source can tell its geometry."""

    def join(self, opened: Source | None, sink: Sink | None, *, was_waiting: bool) -> Joined | None:
        """Take up the input after the sink's last block. `opened` is from `open_source`."""

    def cleaned(self, source: Source, block: BlockInfo) -> list[str]:
        """An input block is about to go out. Returns what an operator should know of it."""
