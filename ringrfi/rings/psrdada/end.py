"""What the daemon's two ends have in common: finding a ring, locking it and following it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ringrfi.base.arrays import Array
from ringrfi.errors import RingError, RingNotFoundError, WrongRingError
from ringrfi.rings.psrdada import library
from ringrfi.rings.psrdada.journal import Journal, Side
from ringrfi.rings.psrdada.library import Block, Connection
from ringrfi.rings.psrdada.places import RingMemory

_USUAL_HEADER_BYTES = 4096


class WaitingError(Exception):
    """Nothing can be done until another program acts. A `usual` wait is part of every block."""

    def __init__(self, why: str, *, usual: bool = False, for_data: bool = False) -> None:
        super().__init__(why)
        self.usual, self.for_data = usual, for_data


@dataclass
class News:
    """What an operator should hear of."""

    notes: list[str] = field(default_factory=list)
    lost_blocks: int = 0
    output_restarted: bool = False
    memory_gone: bool = False

    def take(self) -> "News":
        """What has happened since the last call."""
        taken = replace(self)
        vars(self).update(vars(News()))
        return taken


class End(ABC):
    """Each of the library's calls that can block is made only once it is known not to."""

    _UNLOCK: str

    def __init__(self, library_path: str | None, key: int, journal: Journal, news: News) -> None:
        self.name = f"PSRDADA ring {key:x}"
        self._library_path, self._key = library_path, key
        self._journal, self._record, self._news = journal, journal.record, news
        self._ring: Connection | None = None
        self._buffers: list[Array] = []

    @property
    def memory(self) -> RingMemory | None:
        if self._ring is None:
            return None
        return RingMemory(self._library_path, self._key, self.data.identifier)

    @property
    def buffers(self) -> Sequence[Array]:
        return self._buffers

    @property
    def data(self) -> Block:
        assert self._ring
        return self._ring.data

    @property
    def header(self) -> Block:
        assert self._ring
        return self._ring.header

    def watch(self) -> str:
        """Follow the ring and the programs on it. Says why it cannot be used, if it cannot."""
        try:
            self.attach()
            if not self._side.fault:
                self._watch_peers()
        except RingNotFoundError as error:
            return f"waiting for {error}" if self._ring is None else str(error)
        except WrongRingError as error:
            return str(error)
        return self._side.fault and f"{self._side.fault}. {self.remake()}"

    def attach(self) -> None:
        if self._ring and self.data.removed:
            self._forget_ring()
            self.close()
            self._news.memory_gone = True
        if self._ring:
            return
        if self._side.identifier is not None and not library.exists(self._key):
            self._forget_ring()
        ring = Connection(self._library_path, self._key)
        try:
            if ring.data.on_gpu:
                raise WrongRingError(f"{self.name} is on a GPU; make it without dada_db -g")
            self._lock(ring)
        except RingError:
            ring.close()
            raise
        if self._side.identifier not in (None, ring.data.identifier):
            self._forget_ring()
        self._ring = ring
        self._buffers = list(map(ring.data.buffer, range(len(ring.data.addresses))))
        self._check_place()
        self._side.identifier = ring.data.identifier

    def remake(self, size: str = "") -> str:
        """What to do with a ring that cannot be used as it is."""
        data, key = self.data, f"-k {self._key:x}"
        options = f"-b {size or data.buffer_bytes} -n {len(data.addresses)}"
        options += f" -r {len(data.slots)}" * (len(data.slots) > 1)
        if self.header.buffer_bytes != _USUAL_HEADER_BYTES:
            options += f" -a {self.header.buffer_bytes}"
        return (
            f"Stop the other programs on it, run: dada_db -d {key}; dada_db {key} {options}, "
            "and start them again. The daemon will follow"
        )

    def close(self) -> None:
        if self._ring:
            for block in (self.data, self.header):
                if not block.removed:
                    block.call(self._UNLOCK)
            self._buffers = []
            self._ring.close()
            self._ring = None

    @property
    @abstractmethod
    def _side(self) -> Side: ...

    @abstractmethod
    def _lock(self, ring: Connection) -> None:
        """Raises WrongRingError if another program has the place."""

    @abstractmethod
    def _check_place(self) -> None:
        """Compare the ring that has just been locked with the journal."""

    @abstractmethod
    def _watch_peers(self) -> None: ...

    @abstractmethod
    def _forget_ring(self) -> None:
        """The ring of the journal has been destroyed. If it is still attached, it can be read."""
