"""VOLT's benchmarks, on simulated blocks of the production size."""

import os
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ringrfi.base.arrays import Array, aligned_zeros
from ringrfi.bench.timing import race_ms, time_daemon
from ringrfi.config.schema import VoltSection
from ringrfi.rings import segment
from ringrfi.simulate.voltages import VoltageSource
from ringrfi.volt.filter import Volt
from ringrfi.volt.level import MAD_TO_SIGMA, Level
from ringrfi.volt.replace import noise_fill, write_noise
from ringrfi.volt.settings import Sampling

_NUMPY_SHARE = 16  # plain NumPy is timed on a sixteenth of a block, and scaled up
_RING_BLOCKS = 3
_DAEMON_BLOCKS = 12
_JUMP_SIGMAS = {8: (3, 40), 4: (1, 4)}


def time_kernels(bandwidth_mhz: int) -> dict[str, Any]:
    """Milliseconds for one input-block on one core."""
    section = VoltSection(bandwidth_mhz=bandwidth_mhz)
    sampling, layout = section.sampling, section.input_layout
    steady, jumping, out = aligned_zeros((3, layout.block_shape[1]), layout.dtype)
    VoltageSource(sampling, section.sample_time, seed=1).fill(0, steady.reshape(1, -1, 1))
    _write_jumping(jumping, sampling)
    volt, part = Volt(**dict(sampling), seed=1), slice(len(out) // _NUMPY_SHARE)
    times_ms = race_ms(
        {
            "copy": partial(np.copyto, out, steady),
            "steady": partial(volt.clean, steady, out),
            "jumping": partial(volt.clean, jumping, out),
            "numpy": partial(_plain_numpy, steady[part], out[part], sampling),
        },
        rounds=9,
    )
    times_ms["numpy"] *= _NUMPY_SHARE
    return {
        "bits": sampling.bits,
        "megabytes": round(len(out) / 1e6),
        "ms": {name: round(ms, 1) for name, ms in times_ms.items()},
        "times_copy": {name: round(ms / times_ms["copy"], 2) for name, ms in times_ms.items()},
    }


def time_daemons() -> Iterator[dict[str, Any]]:
    """The whole daemon with a node's four inputs, in each mode that this machine has room for."""
    cores = sorted(os.sched_getaffinity(0))
    for bandwidth_mhz, workers in ((200, 1), (200, 2), (400, 1), (400, 2)):
        row = {"bandwidth_mhz": bandwidth_mhz, "workers": workers}
        values = {"bandwidth_mhz": bandwidth_mhz, "cores": cores[-workers:]}
        values |= {"input_ring": {"blocks": _RING_BLOCKS}, "output_ring": {"blocks": _RING_BLOCKS}}
        section = VoltSection.parse(values)
        if workers > len(cores):
            yield row | {"skipped": "too few cores"}
        elif 2.2 * section.input_layout.data_bytes > segment.free_bytes():
            yield row | {"skipped": "too little shared memory"}
        else:
            source = VoltageSource(section.sampling, section.sample_time, seed=1)
            yield row | time_daemon("volt", values, source.fill, _DAEMON_BLOCKS)


def _write_jumping(out: Array, sampling: Sampling) -> None:
    """Noise whose level in each window has nothing to do with the window before."""
    fills = [
        noise_fill(Level(sigma, 0.0), sampling)
        for sigma in np.linspace(*_JUMP_SIGMAS[sampling.bits], 50)
    ]
    windows = out.reshape(-1, sampling.window_bytes)
    for number, choice in enumerate(np.random.default_rng(1).integers(50, size=len(windows))):
        write_noise(windows[number], fills[choice], key=number)


def _plain_numpy(samples: Array, out: Array, sampling: Sampling) -> None:
    values = samples.view(np.int8).astype(np.int16)
    if sampling.bits == 4:
        values = np.stack([values << 12 >> 12, values >> 4], axis=1).reshape(-1)
    sizes = np.abs(values)
    sigma = MAD_TO_SIGMA * np.median(np.median(sizes.reshape(-1, sampling.window), axis=1))
    outliers = np.flatnonzero(sizes > 3 * sigma)
    noise = np.random.default_rng(1).normal(0, sigma, len(outliers))
    values[outliers] = noise.round().clip(sampling.lowest, sampling.highest)
    out[:] = values[::2] & 15 | values[1::2] << 4 if sampling.bits == 4 else values
