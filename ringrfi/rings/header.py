"""The bytes of a native ring's header. docs/rings.md describes them for other languages."""

import secrets
import struct
import threading
from abc import ABC, abstractmethod

from ringrfi.base.arrays import Array, round_up
from ringrfi.errors import RingError, RingNotFoundError, SettingsError
from ringrfi.rings.mapping import RingAddress
from ringrfi.rings.model import SAMPLE_TYPES, BlockInfo, Observation, RingLayout

MAGIC = b"RINGRFI\0"
VERSION = 1

# magic, version, sample type, beams, channels, blocks, group, samples, data offset, size, id
_FIXED = struct.Struct("<8s6I4Q")
# id, start, sample time, first MHz, channel MHz, first beam, source
_OBSERVATION = struct.Struct("<Qq3dI4x64s")
# after the stamp: index, time, valid samples, flags, source ring, source's next block
_RECORD = struct.Struct("<QqQ3Q")

# The 64-bit words that change, by their number. Each is read and written in one access.
READY, WRITER_PID, HEARTBEAT_NS, COMMITTED, OBSERVATION_STAMP = 8, 9, 10, 11, 12

_OBSERVATION_OFFSET = 128
FIXED_BYTES = 256  # the block records follow
_RECORD_BYTES = 256
_LOST = 1

_FENCE = threading.Lock()


def fence() -> None:
    """A full memory barrier: a release and then an acquire, which no CPU reorders."""
    with _FENCE:
        pass
    with _FENCE:
        pass


def data_offset(layout: RingLayout) -> int:
    return round_up(FIXED_BYTES + layout.capacity * _RECORD_BYTES, 4096)


def size_bytes(layout: RingLayout) -> int:
    """The shared memory that a ring takes."""
    return data_offset(layout) + layout.data_bytes


def new_header(layout: RingLayout) -> bytes:
    """The start of a new ring, not yet marked ready."""
    fixed = _FIXED.pack(
        *(MAGIC, VERSION, SAMPLE_TYPES.index(layout.sample_type) + 1),
        *(layout.beams, layout.channels, layout.blocks, layout.group, layout.samples),
        *(data_offset(layout), min(size_bytes(layout), 2**64 - 1), secrets.randbits(63) + 1),
    )
    return fixed.ljust(FIXED_BYTES, b"\0")


def damaged(name: str, what: str) -> RingError:
    return RingError(
        f"ring {name} has a damaged header ({what}); stop its writer, "
        f"then run: ringrfi ring remove {name}"
    )


class MappedRing(ABC):
    """A ring's header and data, in whatever kind of shared memory they lie."""

    def __init__(self, name: str, header: memoryview, data: Array) -> None:
        self.name = name
        self.data = data
        self.words = header.cast("Q")
        self._memory = header
        self._fixed = bytes(header[: _FIXED.size])
        self.layout, self.ring_id = read_fixed(name, bytes(header[:FIXED_BYTES]))

    @property
    @abstractmethod
    def removed(self) -> bool: ...

    @property
    @abstractmethod
    def writer_alive(self) -> bool: ...

    @abstractmethod
    def address(self) -> RingAddress: ...

    @abstractmethod
    def remove(self) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    def check(self) -> None:
        """Notice damage done since the ring was mapped, before it can become a bad access."""
        if self._memory[: _FIXED.size] != self._fixed:
            raise damaged(self.name, "its geometry has been overwritten")

    def stamp_word(self, number: int) -> int:
        return self._record_offset(number) // 8

    def holds(self, number: int) -> bool:
        """Whether the block is whole in the ring at this instant."""
        fence()
        held = self.words[self.stamp_word(number)] == number + 1
        fence()
        return held

    def info(self, number: int) -> BlockInfo | None:
        """A block's record, or None if the ring does not hold the block."""
        if not self.holds(number):
            return None
        offset = self._record_offset(number)
        record = bytes(self._memory[offset : offset + _RECORD_BYTES])
        if not self.holds(number):
            return None
        index, time_ns, valid, flags, source_ring, source_next = _RECORD.unpack_from(record, 8)
        if not 0 < valid <= self.layout.samples or valid % self.layout.samples_per_row:
            raise damaged(self.name, f"block {number} claims {valid} samples")
        observation = self._unpack_observation(record[_OBSERVATION_OFFSET:])
        if abs(observation.time_ns(index * self.layout.samples)) >= 2**63:
            raise damaged(self.name, f"block {number} claims to be its observation's {index}th")
        return BlockInfo(
            number=number,
            index=index,
            observation=observation,
            time_ns=time_ns,
            valid_samples=valid,
            lost=bool(flags & _LOST),
            source_ring_id=source_ring,
            source_next=source_next,
        )

    def newest(self) -> BlockInfo | None:
        """The newest block held, having checked the count of committed blocks against it."""
        self.check()
        while committed := self.words[COMMITTED]:
            # A writer that skips ahead can claim the very slot of the last block it committed.
            for number in range(committed - 1, max(committed - 3, -1), -1):
                if info := self.info(number):
                    return info
            stamp = self.words[self.stamp_word(committed - 1)]
            if self.words[COMMITTED] == committed:
                if 0 < stamp < committed or committed >= 2**48:
                    raise damaged(self.name, f"no block matches its count of {committed}")
                return None
        return None

    def observation(self) -> Observation | None:
        """The writer's current observation, or None before it has begun one."""
        stamp = self.words[OBSERVATION_STAMP]
        fence()
        packed = bytes(self._memory[_OBSERVATION_OFFSET:FIXED_BYTES])
        fence()
        if stamp and stamp % 2 == 0 and stamp == self.words[OBSERVATION_STAMP]:
            return self._unpack_observation(packed)
        newest = self.newest()
        return newest.observation if newest else None

    def put_observation(self, observation: Observation) -> None:
        self.words[OBSERVATION_STAMP] |= 1
        fence()
        self._pack_observation(_OBSERVATION_OFFSET, observation)
        fence()
        self.words[OBSERVATION_STAMP] += 1

    def put_record(self, info: BlockInfo) -> None:
        offset = self._record_offset(info.number)
        _RECORD.pack_into(
            *(self._memory, offset + 8, info.index, info.time_ns, info.valid_samples),
            *(_LOST * info.lost, info.source_ring_id, info.source_next),
        )
        self._pack_observation(offset + _OBSERVATION_OFFSET, info.observation)

    def _record_offset(self, number: int) -> int:
        return FIXED_BYTES + number % self.layout.capacity * _RECORD_BYTES

    def _pack_observation(self, offset: int, seen: Observation) -> None:
        _OBSERVATION.pack_into(
            *(self._memory, offset, seen.id, seen.start_ns, seen.sample_time),
            *(seen.first_mhz, seen.channel_mhz, seen.first_beam, seen.source.encode()),
        )

    def _unpack_observation(self, packed: bytes) -> Observation:
        identity, start_ns, sample_time, first, step, beam, name = _OBSERVATION.unpack_from(packed)
        try:
            return Observation(
                id=identity,
                start_ns=start_ns,
                sample_time=sample_time,
                first_mhz=first,
                channel_mhz=step,
                first_beam=beam,
                source=name.partition(b"\0")[0].decode(errors="replace"),
            )
        except SettingsError as error:
            raise damaged(self.name, str(error)) from None


def read_fixed(name: str, head: bytes) -> tuple[RingLayout, int]:
    """A ring's layout and id, from its first bytes."""
    if head and not head.startswith(MAGIC):
        raise RingError(f"{name} is not a ringrfi ring, or its header is damaged (wrong magic)")
    if head and len(head) < FIXED_BYTES:
        raise damaged(name, f"it is only {len(head)} bytes long")
    if head and (version := _FIXED.unpack_from(head)[1]) != VERSION:
        raise RingError(f"ring {name} has format version {version}; this ringrfi reads {VERSION}")
    if not any(head[8 * READY : 8 * READY + 8]):
        raise RingNotFoundError(f"ring {name} is still being created")
    _, _, kind, beams, channels, blocks, group, samples, offset, size, ring_id = _FIXED.unpack_from(
        head
    )
    if not 1 <= kind <= len(SAMPLE_TYPES):
        raise damaged(name, f"unknown sample type {kind}")
    try:
        layout = RingLayout(
            beams=beams,
            samples=samples,
            channels=channels,
            sample_type=SAMPLE_TYPES[kind - 1],
            blocks=blocks,
            group=group,
        )
    except SettingsError as error:
        raise damaged(name, str(error)) from None
    if (offset, size) != (data_offset(layout), size_bytes(layout)):
        raise damaged(name, "its geometry and its sizes disagree")
    return layout, ring_id
