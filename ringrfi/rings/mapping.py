"""How a worker process reaches the data of a ring that its coordinator has open."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from ringrfi.base.arrays import Array
from ringrfi.rings.model import RingLayout


class Memory(Protocol):
    """A small, picklable value that is equal only for the same shared memory."""

    def __hash__(self) -> int: ...

    def map_buffers(self) -> Sequence[Array]:
        """Flat bytes, which stay mapped for as long as the result is alive."""


Mapper = Callable[[Memory], Sequence[Array]]


class BlockAddress(Protocol):
    """A small, picklable value that says where blocks lie."""

    @property
    def layout(self) -> RingLayout: ...

    def block(self, number: int, mapped: Mapper) -> Array:
        """As [beam, time, channel]."""


@dataclass(frozen=True)
class RingAddress(ABC):
    """A ring that is one piece of memory, with its blocks where its layout says."""

    layout: RingLayout

    @abstractmethod
    def map(self) -> Array:
        """The ring's data as flat bytes, for `RingLayout.block_view`."""

    def map_buffers(self) -> Sequence[Array]:
        return [self.map()]

    def block(self, number: int, mapped: Mapper) -> Array:
        return self.layout.block_view(mapped(self)[0], number)
