"""An observation that cannot be filtered: it is dropped, or passed through byte for byte."""

import contextlib
from pathlib import Path

from ringrfi.errors import FormatError
from ringrfi.formats.dada.header import DadaHeader
from ringrfi.rings.psrdada.end import News, WaitingError
from ringrfi.rings.psrdada.journal import Journal, Progress
from ringrfi.rings.psrdada.reader import Reader
from ringrfi.rings.psrdada.writer import Writer


class Bypass:
    """Here the counts of a progress's `cut` and `deal` are of bytes, not of spectra."""

    def __init__(self, reader: Reader, writer: Writer, journal: Journal, news: News) -> None:
        self._reader, self._writer, self._journal, self._news = reader, writer, journal, news
        self._record = journal.record

    def step(self, progress: Progress, refusal: str, input_trouble: str) -> None:
        """Do one thing. Raises WaitingError if nothing can be done."""
        reader, held = self._reader, self._record.input.held
        if progress.deal.filled == self._writer.data.buffer_bytes:
            self._send(progress)
        elif progress.ended:
            self._end(progress)
        elif input_trouble:
            raise WaitingError(input_trouble)
        elif held and progress.passing and progress.cut.used < held[2]:
            self._copy(progress, *held)
        elif held:
            self._news.lost_blocks += held[2] > 0 and not progress.passing
            reader.release(progress)
        elif reader.full or reader.cut_short:
            reader.take()
        else:
            raise WaitingError(refusal)

    def _copy(self, progress: Progress, position: int, offset_bytes: int, size_bytes: int) -> None:
        writer, cut, deal = self._writer, progress.cut, progress.deal
        if not self._record.output.begun:
            writer.begin(self._header(progress), buffer_spectra=0)
        writer.need_room()
        source = self._reader.buffers[position][offset_bytes + cut.used : offset_bytes + size_bytes]
        target = writer.buffers[writer.position][deal.filled :][: len(source)]
        target[:] = source[: len(target)]
        cut.used, deal.filled = cut.used + len(target), deal.filled + len(target)

    def _header(self, progress: Progress) -> bytes | None:
        """As it came, but moved on past whatever did not reach this ring. None if too long."""
        header = DadaHeader(Path(self._reader.name), progress.header.encode("latin-1"))
        room_bytes = self._writer.header.buffer_bytes
        with contextlib.suppress(FormatError):
            if header.whole_number("HDR_SIZE", 0) > room_bytes:
                return None
            if progress.deal.sent:
                offset_bytes = header.whole_number("OBS_OFFSET") + progress.deal.sent
                header = header.changed({"OBS_OFFSET": offset_bytes})
        return header.padded(room_bytes)

    def _send(self, progress: Progress) -> None:
        with self._journal.changing(self._record.output):
            self._writer.send(progress.deal.filled)
            progress.deal.move_on()

    def _end(self, progress: Progress) -> None:
        if self._record.output.begun:
            self._writer.need_room(for_end=True)
            self._send(progress)
        self._record.progress = None
