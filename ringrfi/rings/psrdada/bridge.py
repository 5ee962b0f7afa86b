"""Takes observations from one PSRDADA ring to another, up to the point of filtering each block."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from ringrfi.base.arrays import Array
from ringrfi.errors import FormatError, RingError, RingNotFoundError
from ringrfi.formats.dada.stream import Stream
from ringrfi.rings.mapping import Memory
from ringrfi.rings.model import Observation, RingLayout
from ringrfi.rings.psrdada.bypass import Bypass
from ringrfi.rings.psrdada.end import News, WaitingError
from ringrfi.rings.psrdada.intake import Setup, observation_of, stream_of
from ringrfi.rings.psrdada.journal import LONGEST_HEADER_BYTES, Journal, Progress
from ringrfi.rings.psrdada.places import Place
from ringrfi.rings.psrdada.reader import Reader
from ringrfi.rings.psrdada.reblock import Cutter, Dealer
from ringrfi.rings.psrdada.timing import Timing
from ringrfi.rings.psrdada.writer import Writer

_LEAST_BUFFERS_TO_HOLD = 3  # with fewer, the writer may need the held one to fill the next


@dataclass(frozen=True)
class Ready:
    """A block that can be filtered."""

    observation: Observation
    layout: RingLayout
    index: int
    samples: int
    source: Place
    before: Place | None  # only for a short block
    target: Place
    warnings: list[str]  # about its observation's header


@dataclass(frozen=True)
class _Current:
    """What follows from the journal's observation."""

    progress: Progress
    stream: Stream
    observation: Observation
    layout: RingLayout
    dtype: str
    cutter: Cutter
    dealer: Dealer


class Bridge:
    def __init__(self, setup: Setup, journal: Journal) -> None:
        self.news = News()
        self._refusal = ""  # why the latest observation is, or was, not filtered
        self._setup, self._journal, self._record = setup, journal, journal.record
        self._reader = Reader(setup.library, setup.input_key, journal, self.news)
        self._writer = Writer(setup.library, setup.output_key, journal, self.news)
        self._bypass = Bypass(self._reader, self._writer, journal, self.news)
        self._current: _Current | None = None
        self._input_trouble = ""

    @property
    def memories(self) -> list[Memory]:
        return [memory for end in (self._reader, self._writer) if (memory := end.memory)]

    def attach(self) -> None:
        """Lock those rings that exist. Raises WrongRingError if another program has the place."""
        for end in (self._reader, self._writer):
            with contextlib.suppress(RingNotFoundError):
                end.attach()

    def step(self) -> Ready | None:
        """Do one thing, or give a block. Raises WaitingError if nothing can be done."""
        try:
            self._input_trouble = self._reader.watch()
            if trouble := self._writer.watch():
                raise WaitingError("; ".join(filter(None, [self._input_trouble, trouble])))
            return self._step()
        except RingNotFoundError:
            return None  # the next look finds which ring has gone
        finally:
            self._journal.save()

    def done(self, ready: Ready) -> None:
        """The block has been filtered."""
        assert self._current
        self._current.cutter.done()
        self._current.dealer.written(self._output_buffer(self._current), ready.samples)
        self._journal.save()

    def backlog(self) -> int:
        """Blocks in the input ring that are not yet filtered. With no shape known, buffers."""
        with contextlib.suppress(RingNotFoundError):
            if self._reader.memory and not self._current:
                return -(-self._reader.waiting_bytes // self._reader.data.buffer_bytes)
            if self._reader.memory and (current := self._current):
                cut, held = current.progress.cut, self._held(current)
                spectra = self._reader.waiting_bytes // current.stream.geometry.instant_bytes
                spectra += cut.gathered + (held.shape[1] - cut.used if held else 0)
                return spectra // current.progress.block_samples
        return 0

    def timing(self) -> Timing:
        """Of the block that is ready."""
        assert self._current
        progress, stream = self._current.progress, self._current.stream
        return Timing(
            progress.block_samples,
            progress.buffer_bytes // stream.geometry.instant_bytes,
            self._record.output.buffer_spectra,
            stream.axes.sample_time,
        )

    def close(self) -> None:
        """The journal stays only if a successor would need it."""
        record = self._record
        keep = record.progress or record.input.fault or record.output.fault
        try:
            self._reader.close()
            self._writer.close()
        finally:
            self._journal.close(
                keep=bool(keep or record.input.last_of_writer or record.input.spare_header)
            )

    def _step(self) -> Ready | None:
        if (progress := self._record.progress) is None:
            self._take_header()
            return None
        if not self._current and not self._take_up(progress):
            self._bypass.step(progress, self._refusal, self._input_trouble)
            return None
        current = self._current
        assert current
        if self._send(current):
            return None
        held, before = self._held(current), None
        source = current.cutter.whole_block(held)
        if not source and progress.ended:
            if not (last := current.cutter.last_block()):
                self._end(current)
                return None
            source, before = last
        if not source:
            self._read(current, held)
            return None
        samples = source.view(self._mapped).shape[1]
        target = current.dealer.place(self._free_buffer(current), samples)
        block = progress.cut.index, samples, source, before, target
        return Ready(current.observation, current.layout, *block, progress.warnings)

    def _take_header(self) -> None:
        """Only once its data have begun: its writer may yet die, and another send a new one."""
        reader, passed = self._reader, self._refusal and f"{self._refusal}; "
        if self._input_trouble:
            raise WaitingError(passed + self._input_trouble)
        if not reader.full and reader.cut_short:
            reader.take()
            return
        if not reader.full:
            whom = reader.awaited_writer("begin an observation")
            raise WaitingError(f"{passed}waiting for {whom}", for_data=not passed)
        if reader.skip_empty_transfer():
            return
        if not (headers := reader.headers):
            raise WaitingError(f"{reader.name} has data, but no header has come for them")
        stale = reader.next_header_is_stale
        with self._journal.changing(self._record.input):
            raw = reader.take_header()
            if raw and stale:
                self.news.notes.append(
                    f"{reader.name} has more headers than observations, so the oldest is passed "
                    "over. If its writer had written data too, times are wrong from here on"
                )
            elif raw or headers == 1:
                self._record.input.spare_header = False
                text = raw[:LONGEST_HEADER_BYTES].decode("latin-1")
                self._record.progress, self._refusal = Progress(text, reader.data.buffer_bytes), ""

    def _take_up(self, progress: Progress) -> bool:
        """False if the observation cannot be filtered."""
        if self._refusal:
            return False
        try:
            stream, warnings = stream_of(progress, self._setup, self._reader.name)
        except FormatError as error:
            self._refuse(progress, str(error))
            return False
        if progress.passing:
            self._refuse(progress, "it began so, under other settings")
            return False
        geometry = stream.geometry
        buffer_spectra = progress.buffer_bytes // geometry.instant_bytes
        samples = progress.block_samples or self._setup.block_samples(stream.axes, buffer_spectra)
        dtype = "float32" if geometry.bits == 32 else self._setup.byte_type
        shape = (geometry.beams, samples, geometry.channels)
        try:
            *spares, output_spare = self._journal.spares(shape, [dtype, dtype, "uint8"])
        except RingError:  # its words change with the free memory, and would flood the log
            raise WaitingError(
                f"too little room in /dev/shm for three blocks of {' x '.join(map(str, shape))} "
                "samples; free some, or lower stripe.samples"
            ) from None
        progress.header, progress.block_samples = stream.header.raw.decode("latin-1"), samples
        progress.warnings = warnings
        ring_bytes = len(self._reader.buffers) * progress.buffer_bytes
        depth = ring_bytes // geometry.instant_bytes // samples + 1
        layout = RingLayout(beams=shape[0], samples=samples, channels=shape[2], blocks=depth)
        self._current = _Current(
            *(progress, stream, observation_of(stream), layout, dtype),
            Cutter(progress.cut, spares, self._mapped),
            Dealer(progress.deal, output_spare, self._mapped),
        )
        return True

    def _refuse(self, progress: Progress, why: str) -> None:
        if self._setup.pass_unreadable and not progress.passing:
            progress.passing, progress.deal.sent = True, progress.taken_bytes
        fate = "passed through unfiltered" if progress.passing else "passed over"
        self._refusal = f"an observation is {fate}: {why}"
        self.news.notes.append(self._refusal)

    def _read(self, current: _Current, held: Place | None) -> None:
        """Move towards a whole block."""
        reader = self._reader
        if self._input_trouble:
            raise WaitingError(self._input_trouble)
        if held and current.cutter.gather(held):
            return
        # A short last block borrows from the block before it. Rather than copy every block for
        # that, keep the buffer that has it until the next is seen to be a full one.
        full, ends, cut_short = reader.full, reader.ends, reader.cut_short
        may_end = ends > 0 or cut_short or len(reader.buffers) < _LEAST_BUFFERS_TO_HOLD
        if held and (full or may_end or current.progress.cut.before_at is None):
            current.cutter.leave(held, may_end=may_end)
            reader.release(current.progress)
        elif not held and (full or cut_short):
            reader.take()
            self._check_buffer(current)
        else:
            whom = reader.awaited_writer("fill a buffer")
            raise WaitingError(f"waiting for {whom}", usual=True, for_data=True)

    def _check_buffer(self, current: _Current) -> None:
        reader, held = self._reader, self._held(current)
        if not held or not self._record.input.held:
            return
        size_bytes, geometry = self._record.input.held[2], current.stream.geometry
        if spare_bytes := size_bytes - held.shape[1] * geometry.instant_bytes:
            self.news.lost_blocks += spare_bytes >= geometry.spectrum_bytes
            self.news.notes.append(
                f"{spare_bytes:,} bytes of a short buffer in {reader.name} are left out: they "
                f"are not a multiple of {geometry}"
            )
        if reader.has_spare_header and not reader.cut_short:
            self._record.input.spare_header = True
            self.news.notes.append(
                f"{reader.name} has a header with no observation of its own. If a new one began "
                "with no end of data before it, it is going out under the old one's time"
            )

    def _send(self, current: _Current) -> bool:
        """Move filtered spectra on. False if none are due to go."""
        deal, side = current.progress.deal, self._record.output
        if deal.filled and deal.filled == side.buffer_spectra:
            with self._journal.changing(side):
                self._writer.send(self._writer.data.buffer_bytes)
                deal.move_on()
            return True
        if deal.spare_start < deal.spare_stop:
            current.dealer.scatter(self._free_buffer(current))
            return True
        return False

    def _end(self, current: _Current) -> None:
        side, deal = self._record.output, current.progress.deal
        if side.begun:
            self._writer.need_room(for_end=True)
        with self._journal.changing(side):
            if side.begun:
                current.dealer.close_up(self._output_buffer(current))
                self._writer.send(deal.filled * current.stream.cleaned_geometry.instant_bytes)
            self._record.progress = self._current = None

    def _free_buffer(self, current: _Current) -> Place:
        """The output buffer, once it may be written and its observation's header has gone."""
        writer, geometry = self._writer, current.stream.cleaned_geometry
        if self._record.output.begun:
            writer.need_room()
            return self._output_buffer(current)
        sizes = writer.data.buffer_bytes, writer.header.buffer_bytes
        spectra, spare_bytes = divmod(sizes[0], geometry.instant_bytes)
        if spare_bytes:
            size = current.progress.block_samples * geometry.instant_bytes
            raise WaitingError(
                f"{writer.name}: a buffer of {sizes[0]:,} bytes does not hold whole spectra of "
                f"{geometry}. {writer.remake(str(size))}"
            )
        sent = current.progress.deal.sent
        writer.begin(current.stream.cleaned_header(sent, *sizes), spectra)
        if sent:
            self.news.notes.append(
                f"{writer.name} begins {sent * current.observation.sample_time:.3f} s into the "
                "observation, as its OBS_OFFSET says; Heimdall ignores that key"
            )
        return self._output_buffer(current)

    def _output_buffer(self, current: _Current) -> Place:
        writer, (beams, _, channels) = self._writer, current.layout.block_shape
        assert writer.memory
        shape = (beams, self._record.output.buffer_spectra, channels)
        return Place(writer.memory, writer.position, 0, shape, "uint8")

    def _held(self, current: _Current) -> Place | None:
        held, memory = self._record.input.held, self._reader.memory
        if not held or not memory:
            return None
        (position, offset_bytes, size_bytes), geometry = held, current.stream.geometry
        spectra, spare_bytes = divmod(size_bytes, geometry.instant_bytes)
        if spare_bytes and geometry.beams > 1:  # there is no telling where each beam starts
            spectra = 0
        shape = (geometry.beams, spectra, geometry.channels)
        return Place(memory, position, offset_bytes, shape, current.dtype)

    def _mapped(self, memory: Memory) -> Sequence[Array]:
        for end in (self._reader, self._writer):
            if memory == end.memory:
                return end.buffers
        return _spare_memory(memory)


@lru_cache(maxsize=1)
def _spare_memory(memory: Memory) -> Sequence[Array]:
    return memory.map_buffers()
