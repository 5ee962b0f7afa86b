"""A file of voltages through VOLT, a block at a time."""

import contextlib
from collections.abc import Generator
from pathlib import Path

import numpy as np

from ringrfi.errors import FormatError
from ringrfi.formats.files import read_into, reserve, whole_file, write_at
from ringrfi.formats.voltages import VoltageFile
from ringrfi.offline.threads import in_order
from ringrfi.seeds import seed_or_random
from ringrfi.volt.filter import Volt
from ringrfi.volt.level import VoltReport
from ringrfi.volt.settings import Sampling, VoltSettings

DEFAULT_BLOCK_SAMPLES = 2048 * 20480


def clean_voltages(
    source: VoltageFile,
    output: Path,
    settings: VoltSettings,
    sampling: Sampling,
    block_samples: int,
    threads: int,
) -> Generator[list[VoltReport], None, None]:
    """Write the cleaned file, yielding each block's reports. It gets its name after the last."""
    settings = settings.changed(seed=seed_or_random(settings.seed))
    volt = Volt(**dict(sampling), **dict(settings))
    data_bytes, inputs = source.data_bytes, source.inputs
    if data_bytes < inputs:
        raise FormatError(f"{source.path} holds no whole sample")
    block_bytes = -(-block_samples // sampling.window) * sampling.window_bytes * inputs
    # A short end joins the block before it: a few samples alone give no level to trust.
    blocks = max(round(data_bytes / block_bytes), 1)
    with whole_file(output) as partial, partial.open("r+b", buffering=0) as file:

        def work(index: int) -> list[VoltReport]:
            start = index * block_bytes
            length = data_bytes - start if index == blocks - 1 else block_bytes
            data = np.empty(length, np.int8 if sampling.bits == 8 else np.uint8)
            read_into(source.path, source.header_bytes + start, data)
            streams = enumerate(data[number::inputs] for number in range(inputs))
            reports = [
                volt.clean(each, each, stream=number, index=index) for number, each in streams
            ]
            write_at(file.fileno(), source.header_bytes + start, data)
            return reports

        reserve(file.fileno(), source.header_bytes + data_bytes)
        with source.path.open("rb") as original:
            write_at(file.fileno(), 0, original.read(source.header_bytes))
        with contextlib.closing(in_order(work, range(blocks), threads)) as reports:
            yield from reports
