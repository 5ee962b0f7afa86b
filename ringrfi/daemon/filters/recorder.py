"""Keeps one kind of the daemon's record on disk, within a limit, and never holds its caller up."""

import contextlib
import os
import queue
import sys
import threading
import time
from pathlib import Path
from typing import IO

from ringrfi.errors import RingrfiError
from ringrfi.record.files import file_name, files_of

_FILES = 10  # the limit is spread over this many, so that the oldest tenth goes at a time
_QUEUED_BLOCKS = 64
_WHAT = {"mask": "masks", "events": "events", "occupancy": "lines of occupancy"}


class Recorder:
    def __init__(self, directory: Path, name: str, kind: str, limit_bytes: float) -> None:
        self._failure, self._is_behind = "", False
        self._directory, self._name, self._kind, self._what = directory, name, kind, _WHAT[kind]
        self._limit_bytes = int(min(limit_bytes, sys.maxsize))
        try:
            directory.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise RingrfiError(
                f"cannot keep {self._what} in {directory}: {error.strerror}"
            ) from None
        if not os.access(directory, os.W_OK):
            raise RingrfiError(f"cannot keep {self._what} in {directory}: it is not writable")
        self._file: IO[str] | None = None
        self._header = ""
        self._queue: queue.Queue[tuple[str, str] | None] = queue.Queue(_QUEUED_BLOCKS)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    @property
    def trouble(self) -> str:
        """Why its lines are not being kept, if they are not."""
        slow = f"{self._what} are being dropped: {self._directory} is too slow"
        return self._failure or slow * self._is_behind

    def add(self, header: str, lines: str) -> None:
        """Queue one block's lines. A new header starts a new file."""
        try:
            self._queue.put_nowait((header, lines))
        except queue.Full:
            self._is_behind = True

    def close(self, timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        with contextlib.suppress(queue.Full):
            self._queue.put(None, timeout=timeout_s)
        self._thread.join(max(deadline - time.monotonic(), 0))

    def _serve(self) -> None:
        while item := self._queue.get():
            try:
                self._write(*item)
                self._failure = ""
            except OSError as error:
                where = f"{self._directory}: {error.strerror}"
                self._failure = f"{self._what} are not being kept: {where}"
                self._close_file()
            if self._queue.empty():  # not sooner: a slow disk, too, takes a block now and then
                self._is_behind = False
        self._close_file()

    def _write(self, header: str, lines: str) -> None:
        file_bytes = max(self._limit_bytes // _FILES, len(header) + len(lines))
        if header != self._header or (self._file and self._file.tell() + len(lines) > file_bytes):
            self._close_file()
        if self._file is None:
            self._remove_oldest(self._limit_bytes - file_bytes)
            self._file = (self._directory / file_name(self._name, self._kind)).open("x")
            self._header, lines = header, header + lines
        whole_bytes = self._file.tell()
        try:
            self._file.write(lines)
            self._file.flush()
        except OSError:  # leave whole blocks only, and no file without one
            path = self._file.name
            self._close_file()
            if whole_bytes:
                os.truncate(path, whole_bytes)
            else:
                os.unlink(path)
            raise

    def _remove_oldest(self, keep_bytes: int) -> None:
        for path in reversed(files_of(self._directory, self._name, self._kind)):
            keep_bytes -= path.stat().st_size
            if keep_bytes < 0:
                path.unlink()

    def _close_file(self) -> None:
        if self._file:
            with contextlib.suppress(OSError):
                self._file.close()
            self._file = None
