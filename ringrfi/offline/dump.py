"""Saves a span of one beam from FRBRing, or from the input ring, as a filterbank."""

import math
import time
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Protocol

import numpy as np

from ringrfi.config.schema import StripeSection
from ringrfi.errors import NotWrittenError, OverwrittenError, RingNotFoundError, SettingsError
from ringrfi.formats.base.files import opened_output
from ringrfi.formats.base.spectra import check_band, checked_axes
from ringrfi.formats.moment import Moment
from ringrfi.formats.sigproc import filterbank
from ringrfi.offline.pointing import pointing
from ringrfi.offline.shape import Shape
from ringrfi.rings.model import BlockInfo, Observation, RingLayout
from ringrfi.rings.reader import BlockReader, RingReader, Span
from ringrfi.rings.spotlight.frb import open_frb_reader


@dataclass(frozen=True)
class Wanted:
    """From `start` to `stop`; or, with a DM, a candidate's sweep. Padding is taken if held."""

    start: Moment
    stop: Moment | None = None
    dm: float = 0.0
    padding_s: float = 0.0
    descending: bool = False


@dataclass(frozen=True)
class Dumped:
    samples: int
    start_mjd: float
    warnings: list[str]


class Held(Protocol):
    """A ring, as a dump reads it."""

    name: str
    layout: RingLayout

    def held(self) -> list[BlockInfo]: ...
    def read_span(self, beam: int, start: int, count: int, observation: Observation) -> Span: ...


def open_output_ring(section: StripeSection) -> BlockReader:
    if not section.spotlight:
        return RingReader(section.output_ring.name)
    try:
        return open_frb_reader(section.spotlight.frb_key)
    except RingNotFoundError as error:
        raise RingNotFoundError(f"there is no {error}") from None


def dump(
    ring: Held,
    section: StripeSection,
    beam: int,
    wanted: Wanted,
    output: Path,
    wait_s: float,
) -> Dumped:
    """`beam` is the telescope's number for it. Waits up to `wait_s` for data still to come."""
    anchor = _anchor(ring, wanted.start)
    seen, layout = anchor.observation, ring.layout
    if not 0 <= beam - seen.first_beam < layout.beams:
        last_beam = seen.first_beam + layout.beams - 1
        raise SettingsError(f"{ring.name} has beams {seen.first_beam} to {last_beam}, not {beam}")
    axes = seen.axes(layout.channels)
    check_band(ring.name, axes)

    def sample(moment: Moment) -> float:
        since_ns = moment.ns - anchor.time_ns if moment.absolute else moment.ns
        before = anchor.index * layout.samples if moment.absolute else 0
        return before + round(float(since_ns / (Fraction(seen.sample_time) * 10**9)), 3)

    start = math.floor(sample(wanted.start))
    sweep = math.ceil(axes.sweep_s(wanted.dm) / seen.sample_time) + 1
    stop = math.ceil(sample(wanted.stop)) if wanted.stop else start + sweep
    if stop <= start:
        raise SettingsError("the span is empty: it should stop after it starts")
    padding = round(wanted.padding_s / seen.sample_time)
    deadline = time.monotonic() + wait_s
    while True:
        held = [info for info in ring.held() if info.observation.id == seen.id] or [anchor]
        oldest = held[0].index * layout.samples
        written = held[-1].index * layout.samples + held[-1].valid_samples
        if start < oldest or written >= stop + padding or time.monotonic() >= deadline:
            break
        time.sleep(0.02)
    if start < oldest or stop > written:
        spans = [
            f"{a * seen.sample_time:.3f} to {b * seen.sample_time:.3f} s"
            for a, b in ((start, stop), (oldest, written))
        ]
        kind = OverwrittenError if start < oldest else NotWrittenError
        why = "is no longer held" if start < oldest else "is not written yet (--wait waits for it)"
        raise kind(f"{spans[0]} into the observation {why}; {ring.name} has {spans[1]}")

    first, last = max(start - padding, oldest), min(stop + padding, written)
    warnings = ["the ring does not hold all of the padding"] * (
        last - first < stop - start + 2 * padding
    )
    block = next(info for info in held if info.index >= first // layout.samples)
    start_ns = block.time_ns + seen.time_ns(first) - seen.time_ns(block.index * layout.samples)
    header = filterbank.new_header(axes, start_ns, seen.source)
    if beam < 2**31:  # all that SIGPROC has room for
        header["ibeam"] = beam
    header |= pointing(section, seen, beam, warnings)
    shape = Shape(checked_axes(Path(ring.name), header), wanted.descending)
    warnings += shape.warnings(header, output)
    lost = 0
    with opened_output(output) as file:
        file.write(shape.header_bytes(header, last - first))
        for at in range(first, last, layout.samples):
            span = ring.read_span(beam - seen.first_beam, at, min(layout.samples, last - at), seen)
            # Tools disagree on SIGPROC's key for signed samples, so those are raised by 128.
            counts = span.data.view(np.uint8) ^ np.uint8(128 * (span.data.dtype == np.int8))
            file.write(shape.ordered(counts))
            lost += int(span.lost.sum())
    warnings += [f"{lost:,} of these spectra are noise in place of lost data"] * (lost > 0)
    return Dumped(last - first, header["tstart"], warnings)


def _anchor(ring: Held, moment: Moment) -> BlockInfo:
    """The held block nearest before a time, which fixes the observation and the source."""
    held = ring.held()
    if not held:
        raise NotWrittenError(f"{ring.name} holds no data yet")
    if moment.absolute:
        earlier = [info for info in held if info.time_ns <= moment.ns]
    else:
        seen, samples = held[-1].observation, ring.layout.samples
        held = [info for info in held if info.observation.id == seen.id]
        time_ns = seen.start_ns + moment.ns
        earlier = [info for info in held if seen.time_ns(info.index * samples) <= time_ns]
    return earlier[-1] if earlier else held[0]
