"""VOLT in the daemon: the workers' side. Only they import numba."""

from dataclasses import dataclass

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.daemon.filters.stage import Job
from ringrfi.daemon.workers.pool import shares
from ringrfi.daemon.workers.worker import block_view
from ringrfi.rings.mapping import BlockAddress
from ringrfi.volt.level import Level
from ringrfi.volt.settings import Sampling, VoltSettings

Share = tuple[int, int]  # this worker's number, and how many there are

_BYPASS_WINDOWS = 64  # a bypassed input is still watched, from this many windows a worker


@dataclass(frozen=True)
class Setup:
    settings: VoltSettings
    sampling: Sampling
    names: tuple[str, ...]


def warm_up() -> None:
    from ringrfi.volt.filter import Volt
    from ringrfi.volt.replace import noise_fill, write_noise

    samples = np.zeros(4096, np.int8)
    write_noise(samples, noise_fill(Level(10, 0), Sampling()), key=0)
    Volt().clean(samples, samples)


def measure(setup: Setup, share: Share, job: Job) -> list[tuple[float, Array]]:
    """For each input, its centre and the MADs of this worker's windows."""
    from ringrfi.volt.filter import centre_of
    from ringrfi.volt.mads import window_mads

    settings, sampling, results = setup.settings, setup.sampling, []
    for samples in _inputs(job.source, job.block.number, job):
        part = samples[_stretch(len(samples), sampling.window_bytes, share)]
        if settings.bypass:
            part = part[: _BYPASS_WINDOWS * sampling.window_bytes]
        centre = centre_of(samples, settings, sampling)
        results.append(
            (centre, window_mads(part, sampling, centre, integer=settings.mad == "integer"))
        )
    return results


def replace(setup: Setup, share: Share, job: Job, levels: list[Level]) -> list[int]:
    """For each input, how many samples this worker replaced."""
    from ringrfi.volt.filter import block_key
    from ringrfi.volt.replace import RUN_BYTES, replace_outliers

    source, sink = (
        _inputs(job.source, job.block.number, job),
        _inputs(job.sink, job.sink_number, job),
    )
    part = _stretch(source.shape[1], RUN_BYTES, share)
    return [
        replace_outliers(
            *(source[i, part], sink[i, part], levels[i], setup.settings, setup.sampling),
            key=block_key(setup.settings.seed, name, job.block.index),
            first_run=part.start // RUN_BYTES,
        )
        for i, name in enumerate(setup.names)
    ]


def fill(setup: Setup, share: Share, job: Job, levels: list[Level]) -> None:
    from ringrfi.volt.filter import block_key
    from ringrfi.volt.replace import RUN_BYTES, noise_fill, write_noise

    sink = _inputs(job.sink, job.sink_number, job)
    part = _stretch(sink.shape[1], RUN_BYTES, share)
    for i, name in enumerate(setup.names):
        key = block_key(setup.settings.seed, name, job.block.index)
        write_noise(
            sink[i, part], noise_fill(levels[i], setup.sampling), key, part.start // RUN_BYTES
        )


def _inputs(ring: BlockAddress, number: int, job: Job) -> Array:
    """A block's valid bytes, as [input, byte]."""
    return block_view(ring, number)[:, : job.block.valid_samples // ring.layout.samples_per_row, 0]


def _stretch(length_bytes: int, unit_bytes: int, share: Share) -> slice:
    """This worker's part of an input, in whole units."""
    units = shares(-(-length_bytes // unit_bytes), share[1])[share[0]]
    return slice(units.start * unit_bytes, units.stop * unit_bytes)
