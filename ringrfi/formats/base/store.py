"""Where an input's bytes are: in files, or still coming down a pipe."""

import select
import stat
import sys
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.errors import FormatError

DASH = Path("-")  # standard input or output
_CHUNK_BYTES = 1 << 16


class Store(ABC):
    """Any thread may read any bytes that have been reached and not released."""

    path: Path
    size_bytes: int  # of a pipe, what has come so far
    complete = True

    def reach(self, stop_bytes: int) -> int:
        """Wait for this many bytes, and say how many of them there are."""
        return min(stop_bytes, self.size_bytes)

    def release(self, stop_bytes: int) -> None:  # noqa: B027
        """Bytes before this one will not be read again."""

    def read(self, offset_bytes: int, count: int) -> Array:
        out = np.empty(count, np.uint8)
        done = 0
        while done < count:
            done += self._read_some(offset_bytes + done, out[done:])
        return out

    def head(self, count: int) -> bytes:
        """The first bytes: fewer, if there are no more."""
        return self.read(0, self.reach(count)).tobytes()

    @abstractmethod
    def _read_some(self, offset_bytes: int, out: Array) -> int:
        """Fill the start of `out`, and say how much of it."""


class Piece(NamedTuple):
    path: Path | None  # None for a gap, which reads as zeros
    offset_bytes: int
    size_bytes: int


class Files(Store):
    """Pieces of files, end to end."""

    def __init__(self, path: Path, pieces: Sequence[Piece]) -> None:
        self.path, self._pieces = path, pieces
        *self._starts, self.size_bytes = accumulate((each.size_bytes for each in pieces), initial=0)

    def _read_some(self, offset_bytes: int, out: Array) -> int:
        number = bisect_right(self._starts, offset_bytes) - 1
        piece, within = self._pieces[number], offset_bytes - self._starts[number]
        out = out[: piece.size_bytes - within]
        if piece.path is None:
            out[:] = 0
            return len(out)
        with piece.path.open("rb", buffering=0) as file:
            file.seek(piece.offset_bytes + within)
            if not (count := file.readinto(out.data)):
                raise FormatError(f"{piece.path} became shorter while it was being read")
        return count


class Pipe(Store):
    """Only one thread may reach further than the pipe has come."""

    def __init__(self, path: Path, file: Any) -> None:
        self.path, self._file = path, file
        self.size_bytes, self.complete = 0, False
        self._chunks: dict[int, Array] = {}

    def reach(self, stop_bytes: int) -> int:
        while self.size_bytes < stop_bytes and not self.complete:
            number, within = divmod(self.size_bytes, _CHUNK_BYTES)
            if number not in self._chunks:
                self._chunks[number] = np.empty(_CHUNK_BYTES, np.uint8)
            count = self._file.readinto(self._chunks[number][within:].data)
            if count is None:  # whoever opened it left it non-blocking
                select.select([self._file], [], [])
            else:
                self.size_bytes += count
                self.complete = not count
        return super().reach(stop_bytes)

    def release(self, stop_bytes: int) -> None:
        for number in range(min(self._chunks, default=0), stop_bytes // _CHUNK_BYTES):
            del self._chunks[number]

    def _read_some(self, offset_bytes: int, out: Array) -> int:
        number, within = divmod(offset_bytes, _CHUNK_BYTES)
        held = self._chunks[number][within : within + len(out)]
        out[: len(held)] = held
        return len(held)


def is_pipe(path: Path) -> bool:
    """Whether it can only be read or written in order."""
    if path == DASH:
        return True
    mode = path.stat().st_mode if path.exists() else 0
    return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)


def unbuffered(stream: Any, name: str) -> Any:
    """The bytes under standard input or output."""
    if stream is None or stream.isatty():
        raise FormatError(
            f"{name} is {'a terminal' if stream else 'closed'}: give a pipe or a file"
        )
    return getattr(stream.buffer, "raw", stream.buffer)


def open_files(*paths: Path) -> Files:
    """Regular files, as if they were one."""
    pieces = []
    for path in paths:
        if is_pipe(path):
            raise FormatError(f"{path} is a pipe, which only `clean` reads, and as its only input")
        pieces.append(Piece(path, 0, path.stat().st_size))
        if not path.is_file():
            raise FormatError(f"{path} is not a regular file")
        if not pieces[-1].size_bytes:
            raise FormatError(f"{path} is empty")
    return Files(paths[0], pieces)


def open_pipe(path: Path) -> Pipe:
    if path == DASH:
        pipe = Pipe(Path("standard input"), unbuffered(sys.stdin, "standard input"))
    else:
        pipe = Pipe(path, path.open("rb", buffering=0))
    if not pipe.reach(1):
        raise FormatError(f"{pipe.path} is empty")
    return pipe
