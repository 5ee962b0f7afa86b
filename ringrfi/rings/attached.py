"""What readers and writers of a ring have in common."""

from typing import Self

from ringrfi.errors import RingError
from ringrfi.rings import header
from ringrfi.rings.header import MappedRing
from ringrfi.rings.mapping import RingAddress
from ringrfi.rings.model import Observation


class AttachedRing:
    def __init__(self, mapped: MappedRing) -> None:
        self.name = mapped.name
        self.layout = mapped.layout
        self.ring_id = mapped.ring_id
        self._mapped: MappedRing | None = mapped

    @property
    def committed(self) -> int:
        """How many blocks have been written. The newest is number `committed - 1`."""
        ring = self._ring
        ring.check()
        return ring.words[header.COMMITTED]

    @property
    def observation(self) -> Observation | None:
        """The writer's current observation."""
        return self._ring.observation()

    @property
    def removed(self) -> bool:
        """True once the ring has been removed. Its name may now belong to a new ring."""
        return self._ring.removed

    def address(self) -> RingAddress:
        return self._ring.address()

    def close(self) -> None:
        """Detach. The ring stays, and so does the mapping while any view of it is alive."""
        if self._mapped:
            self._mapped.close()
            self._mapped = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _ring(self) -> MappedRing:
        if self._mapped is None:
            raise RingError(f"this handle on ring {self.name} is closed")
        return self._mapped
