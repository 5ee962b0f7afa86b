"""Keeps the accounts of a file as it is cleaned, and saves its events."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from ringrfi.formats.base.files import Output, opened_output
from ringrfi.formats.base.spectra import unix_ns_from_mjd
from ringrfi.formats.masks.mask import MaskBlock
from ringrfi.offline.spectra import BlockCleaner
from ringrfi.record import files
from ringrfi.record.history import History
from ringrfi.record.ledger import Ledger

_LINES_SO_FAR = 300  # lines lengthen as a file goes on, so that memory hardly grows


class Accounts:
    def __init__(self, cleaner: BlockCleaner, events: Output | None) -> None:
        source = cleaner.source
        self.history = History()
        self.start_ns = unix_ns_from_mjd(source.header.get("tstart", 0))
        self._axes, self._events = source.axes, events
        name = source.header.get("source_name", "")
        self._header = files.header_for(source.axes, self.start_ns, name, cleaner.settings)
        self._ledger = Ledger(source.axes, self.start_ns, self._write, lambda s: s / _LINES_SO_FAR)
        if events:
            events.write(files.header_line("events", self._header).encode())

    def add(self, block: MaskBlock) -> None:
        time_ns = self.start_ns + round(block.first_sample * self._axes.sample_time * 1e9)
        where = (block.first_sample, time_ns, block.beam)
        self._ledger.add(*where, [block.report], lost=block.lost).lost += block.lost

    def finish(self) -> None:
        self._ledger.finish()

    def _write(self, kind: str, lines: list[files.Line]) -> None:
        self.history.add(self._header, self._axes, kind, lines)
        if self._events and kind == "events":
            self._events.write(files.as_lines(lines).encode())


@contextlib.contextmanager
def keeping_accounts(cleaner: BlockCleaner, events_path: Path | None) -> Iterator[Accounts]:
    with opened_output(events_path) if events_path else contextlib.nullcontext() as events:
        yield (accounts := Accounts(cleaner, events))
        accounts.finish()
