"""How a worker process reaches the data of a ring that its coordinator has open."""

from typing import Protocol

from ringrfi.arrays import Array
from ringrfi.rings.model import RingLayout


class RingAddress(Protocol):
    """A small, picklable value that is equal only for the same ring."""

    @property
    def layout(self) -> RingLayout: ...

    def map(self) -> Array:
        """The ring's data as flat bytes, for `RingLayout.block_view`."""
