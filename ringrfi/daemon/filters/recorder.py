"""Keeps the daemon's masks on disk, within a limit, without ever holding the loop up."""

import contextlib
import datetime
import json
import os
import queue
import sys
import threading
from typing import IO

from ringrfi.config.schema import Record
from ringrfi.errors import RingrfiError
from ringrfi.formats.mask import MaskBlock, block_line

_FILES = 10  # the limit is spread over this many, so that the oldest tenth goes at a time
_QUEUED_BLOCKS = 64


class Recorder:
    def __init__(self, settings: Record, name: str) -> None:
        self.trouble = ""  # why masks are not being kept, if they are not
        self._directory, self._prefix = settings.directory, f"{name}-"
        self._limit_bytes = int(min(settings.max_megabytes * 1e6, sys.maxsize))
        try:
            self._directory.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise RingrfiError(
                f"cannot keep masks in {self._directory}: {error.strerror}"
            ) from None
        if not os.access(self._directory, os.W_OK):
            raise RingrfiError(f"cannot keep masks in {self._directory}: it is not writable")
        self._file: IO[str] | None = None
        self._header = ""
        self._queue: queue.Queue[tuple[str, list[MaskBlock]] | None] = queue.Queue(_QUEUED_BLOCKS)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def add(self, header: str, beams: list[MaskBlock]) -> None:
        """Queue one block's masks. A new header starts a new file."""
        try:
            self._queue.put_nowait((header, beams))
        except queue.Full:
            self.trouble = f"masks are being dropped: {self._directory} is too slow"

    def close(self) -> None:
        with contextlib.suppress(queue.Full):
            self._queue.put(None, timeout=5)
        self._thread.join(5)

    def _serve(self) -> None:
        while item := self._queue.get():
            header, beams = item
            version = json.loads(header)["version"]
            try:
                self._write(header, "".join(block_line(beam, version) for beam in beams))
                self.trouble = ""
            except OSError as error:
                self.trouble = f"masks are not being kept: {self._directory}: {error.strerror}"
                self._close_file()
        self._close_file()

    def _write(self, header: str, lines: str) -> None:
        file_bytes = max(self._limit_bytes // _FILES, len(header) + len(lines))
        if header != self._header or (self._file and self._file.tell() + len(lines) > file_bytes):
            self._close_file()
        if self._file is None:
            self._remove_oldest(self._limit_bytes - file_bytes)
            now = datetime.datetime.now(datetime.UTC)
            self._file = (self._directory / f"{self._prefix}{now:%Y%m%dT%H%M%S.%fZ}.mask").open("x")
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
        ours = self._directory.glob(f"{self._prefix}????????T??????.??????Z.mask")
        for path in sorted(ours, reverse=True):
            keep_bytes -= path.stat().st_size
            if keep_bytes < 0:
                path.unlink()

    def _close_file(self) -> None:
        if self._file:
            with contextlib.suppress(OSError):
                self._file.close()
            self._file = None
