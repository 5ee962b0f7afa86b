"""Injects bursts into a user's own data, to see what each filter does to them there."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.errors import SettingsError
from ringrfi.evaluate.search import THRESHOLD_SNR, Dedisperser, burst_snrs, search
from ringrfi.evaluate.sky import Filters, Row, filtered
from ringrfi.formats.base.spectra import SpectraFile, check_band
from ringrfi.simulate.signals import Burst

_MOST_VALUES = 1 << 27  # of a long file, only this much of the start is used


def run_injection(
    source: SpectraFile, shape: Burst, count: int, block_samples: int, filters: Filters
) -> Iterator[Row]:
    """The bursts' S/N is nominal: it is set against each channel's noise from sample to sample."""
    axes = source.axes
    check_band(source.path, axes)
    spectra = source.read(0, min(source.samples, _MOST_VALUES // axes.channels))
    duration_s, margin_s = len(spectra) * axes.sample_time, 0.05 + 4 * shape.width_s
    room_s = duration_s - axes.sweep_s(shape.dm) - 2 * margin_s
    if not room_s > 0:
        raise SettingsError(
            f"a burst at DM {shape.dm:g} needs {duration_s - room_s:.2f} s of data, and "
            f"{duration_s:.2f} s of {source.path} can be used"
        )
    count = min(count, 1 + int(room_s / (4 * margin_s)))
    bursts = [replace(shape, time_s=margin_s + room_s * (i + 0.5) / count) for i in range(count)]
    injected = _with_bursts(spectra, source, bursts, block_samples)
    for name, settings in filters.items():
        with_bursts, without = (
            Dedisperser(
                np.nan_to_num(filtered(each, axes, settings, block_samples), posinf=0, neginf=0),
                axes,
            )
            for each in (injected, spectra)
        )
        snrs = np.array(burst_snrs(with_bursts, bursts))
        yield {
            "filter": name,
            "bursts": count,
            "recovered": int(np.sum(snrs > THRESHOLD_SNR)),
            "median_snr": round(float(np.median(snrs)), 1),
            "least_snr": round(float(snrs.min()), 1),
            "triggers_without_bursts": len(search(without, max(2 * shape.dm, 10))),
        }


def _with_bursts(
    spectra: Array, source: SpectraFile, bursts: list[Burst], block_samples: int
) -> Array:
    """In the file's own type: rounded at random, so that a faint burst is not rounded away."""
    out, generator = np.empty_like(spectra), np.random.default_rng(0)
    for start in range(0, len(spectra), block_samples):
        block = spectra[start : start + block_samples].astype(np.float64)
        field = np.zeros(block.shape, np.float32)
        for burst in bursts:
            burst.add_to(field, start, source.axes)
        steps = np.abs(np.diff(np.nan_to_num(block, posinf=0, neginf=0), axis=0, prepend=0))[1:]
        if len(steps):
            block += (
                field * 0.886 * np.minimum(steps, np.percentile(steps, 99, axis=0)).mean(axis=0)
            )
        if out.dtype.kind != "f":
            limits = np.iinfo(out.dtype)
            block = np.floor(block + generator.random(block.shape)).clip(limits.min, limits.max)
        out[start : start + block_samples] = block
    return out
