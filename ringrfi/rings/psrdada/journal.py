"""What a daemon keeps in shared memory, so that its successor can carry on in mid-observation.

A ring hands out a header once, and cannot say which buffer a dead reader held. So the header, the
daemon's place in both rings and its spare blocks all lie here.
"""

import contextlib
import math
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from pydantic import TypeAdapter, ValidationError

from ringrfi.base.arrays import round_up
from ringrfi.rings import segment
from ringrfi.rings.psrdada.places import FileMemory, Place
from ringrfi.rings.psrdada.reblock import Cut, Deal

SUFFIX = ".psrdada"
LONGEST_HEADER_BYTES = 1 << 16

_RECORD_BYTES = 1 << 20  # room for the longest header, even if JSON has to escape all of it
_FRAME = struct.Struct("<II")  # the record's length and checksum
_PAGE_BYTES = 4096


@dataclass
class Sighting:
    """A program at the other end of a ring, in mid-observation."""

    pid: int | None
    transfer: int  # tells that observation from the next
    written: int = 0  # buffers in the ring by then


@dataclass
class Side:
    """The daemon's place in one ring."""

    identifier: int | None = None
    count: int = 0  # of buffers read or written
    changing: bool = False  # the ring may be a step ahead of this record
    fault: str = ""  # why the ring has to be made again


@dataclass
class InputSide(Side):
    held: tuple[int, int, int] | None = None  # a buffer's position, and its data's offset and size
    finished: int = 0  # transfers
    writer: Sighting | None = None
    last_of_writer: Sighting | None = None  # of one that died
    spare_header: bool = False  # one has come with no observation of its own


@dataclass
class OutputSide(Side):
    begun: bool = False  # the observation's header is in this ring
    unread: int = 0  # buffers
    buffer_spectra: int = 0  # 0 for an observation that goes out unfiltered
    readers: dict[int, Sighting] = field(default_factory=dict)


@dataclass
class Progress:
    """The observation under way."""

    header: str  # a character for each byte
    buffer_bytes: int
    block_samples: int = 0  # 0 while it is not filtered
    passing: bool = False  # it goes out unfiltered
    warnings: list[str] = field(default_factory=list)  # about its header
    taken_bytes: int = 0
    ended: bool = False
    cut: Cut = field(default_factory=Cut)
    deal: Deal = field(default_factory=Deal)


@dataclass
class Record:
    version: Literal[1] = 1
    input: InputSide = field(default_factory=InputSide)
    output: OutputSide = field(default_factory=OutputSide)
    progress: Progress | None = None


_AS_JSON = TypeAdapter(Record)


class Journal:
    def __init__(self, name: str, mode: int, group: str | None) -> None:
        self._name = name
        self._descriptor = segment.open_or_create(name, mode)
        self._saved = b""
        try:
            segment.set_access(self._descriptor, mode, group)
            self.record = self._read()
            self._reserve(_RECORD_BYTES)
        except BaseException:
            os.close(self._descriptor)
            raise

    def save(self) -> None:
        if (text := _AS_JSON.dump_json(self.record)) != self._saved:
            os.pwrite(self._descriptor, _FRAME.pack(len(text), zlib.crc32(text)) + text, 0)
            self._saved = text

    @contextlib.contextmanager
    def changing(self, side: Side) -> Iterator[None]:
        """Around a change to a ring and its record. To be killed here is to lose one's place."""
        side.changing = True
        self.save()
        yield
        side.changing = False
        self.save()

    def spares(self, shape: tuple[int, int, int], dtypes: list[str]) -> list[Place]:
        """A spare block of each type. They keep what they hold while these stay the same."""
        offsets = [_RECORD_BYTES]
        for dtype in dtypes:
            size_bytes = math.prod(shape) * np.dtype(dtype).itemsize
            offsets.append(offsets[-1] + round_up(size_bytes, _PAGE_BYTES))
        end_bytes = offsets.pop()
        self._reserve(end_bytes)
        os.ftruncate(self._descriptor, end_bytes)
        memory = FileMemory(os.getpid(), self._descriptor, end_bytes)
        return [Place(memory, 0, at, shape, each) for at, each in zip(offsets, dtypes, strict=True)]

    def close(self, *, keep: bool) -> None:
        if not keep and not segment.is_removed(self._descriptor):
            segment.remove(self._name)
        os.close(self._descriptor)

    def _reserve(self, size_bytes: int) -> None:
        if size_bytes > os.fstat(self._descriptor).st_size:
            segment.reserve(self._name, self._descriptor, size_bytes, b"")

    def _read(self) -> Record:
        """With none that is whole, the rings themselves show whether a place has been lost."""
        raw = os.pread(self._descriptor, _RECORD_BYTES, 0).ljust(_FRAME.size, b"\0")
        length, checksum = _FRAME.unpack_from(raw)
        text = raw[_FRAME.size : _FRAME.size + length]
        with contextlib.suppress(ValidationError):
            if zlib.crc32(text) == checksum:
                return _AS_JSON.validate_json(text)
        return Record()
