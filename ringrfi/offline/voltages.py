"""Voltages through VOLT, a block at a time."""

import contextlib
from collections.abc import Generator, Iterator
from pathlib import Path

import numpy as np

from ringrfi.base.arrays import Array, round_up
from ringrfi.base.seeds import seed_or_random
from ringrfi.formats.base.files import opened_output, reserve, write_at
from ringrfi.formats.voltages import Voltages
from ringrfi.offline.threads import in_order
from ringrfi.volt.filter import Volt
from ringrfi.volt.level import VoltReport
from ringrfi.volt.settings import Sampling, VoltSettings

DEFAULT_BLOCK_SAMPLES = 2048 * 20480


def clean_voltages(
    source: Voltages,
    path: Path,
    settings: VoltSettings,
    sampling: Sampling,
    block_samples: int,
    threads: int,
) -> Generator[list[VoltReport], None, None]:
    """Write the cleaned file, yielding each block's reports. It gets its name after the last."""
    settings = settings.changed(seed=seed_or_random(settings.seed))
    volt = Volt(**dict(sampling), **dict(settings))
    input_bytes = -(-block_samples // sampling.window) * sampling.window_bytes
    block_bytes = round_up(input_bytes, source.run_bytes) * source.inputs
    piped = not source.store.complete
    with opened_output(path) as output:

        def work(job: tuple[range, Array | None]) -> tuple[Array | None, list[VoltReport]]:
            span, data = job
            data = source.take(span) if data is None else data
            reports = _clean_block(volt, source, data, span, span.start // block_bytes)
            if output.descriptor is None:
                return data, reports
            write_at(output.descriptor, len(source.header) + span.start, data)
            return None, reports

        if output.descriptor is not None and not piped:
            reserve(output.descriptor, len(source.header) + source.size_bytes)
        output.write(source.header)
        jobs = (
            (span, source.take(span) if piped else None) for span in _spans(source, block_bytes)
        )
        lean = piped or output.descriptor is None
        with contextlib.closing(in_order(work, jobs, threads, lean=lean)) as results:
            for data, reports in results:
                if data is not None:
                    output.write(data)
                if reports:
                    yield reports


def _spans(source: Voltages, block_bytes: int) -> Iterator[range]:
    """A short end joins the block before it: a few samples alone give no level to trust."""
    start = 0
    while True:
        known_bytes = source.reach(start + 3 * block_bytes // 2 + 1)
        if round(known_bytes / block_bytes) <= start // block_bytes + 1:
            yield range(start, known_bytes)
            return
        yield range(start, start + block_bytes)
        start += block_bytes


def _clean_block(
    volt: Volt, source: Voltages, data: Array, span: range, index: int
) -> list[VoltReport]:
    """In place. Gaps become zeros, and have no say in the level."""
    if source.sign_bits:
        data ^= source.sign_bits
    if gaps := [gap for gap in source.gaps if gap.start < span.stop and gap.stop > span.start]:
        present = np.ones(len(data), np.bool_)
        for gap in gaps:
            present[max(gap.start - span.start, 0) : gap.stop - span.start] = False
        kept = data[present]
        reports = _clean_inputs(volt, source, kept, index) if len(kept) else []
        data[:], data[present] = 0, kept
    else:
        reports = _clean_inputs(volt, source, data, index)
    if source.sign_bits:
        data ^= source.sign_bits
    return reports


def _clean_inputs(volt: Volt, source: Voltages, data: Array, index: int) -> list[VoltReport]:
    """A run of bytes moves as one word. Bytes that end a file short of a run stay as they are."""
    runs = data[: len(data) - len(data) % source.run_bytes].view(f"u{source.run_bytes}")
    reports = []
    for number in range(min(source.inputs, len(runs))):
        own = np.ascontiguousarray(runs[number :: source.inputs])
        samples = own.view(np.int8 if source.signs.bits == 8 else np.uint8)
        reports.append(volt.clean(samples, samples, stream=number, index=index))
        if source.inputs > 1:
            runs[number :: source.inputs] = own
    return reports
