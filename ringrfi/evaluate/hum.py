"""What a pulsar search would see: lines left by mains hum, and the noise left at each DM."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.evaluate import scenes
from ringrfi.evaluate.search import Dedisperser
from ringrfi.evaluate.sky import Filters, Row, filtered
from ringrfi.simulate.kinds import hum

_LEAST_HZ = 5.0
_MAX_DM = 100.0


def run_hum(
    band: scenes.Band, blocks: int, seed: int, filters: Filters, channels: int
) -> Iterator[Row]:
    quiet = scenes.quiet_sky(band, seed, channels)
    axes = quiet.axes
    noise, humming = (scenes.observe(sky, blocks) for sky in (quiet, replace(quiet, kinds=(hum,))))
    for name, settings in filters.items():
        cleaned = filtered(noise, axes, settings)
        independent = np.sqrt(cleaned.var(axis=0, dtype=np.float32).sum())
        sigmas = [series.std() for _, series in Dedisperser(cleaned, axes).trials(_MAX_DM)]
        yield {
            "band": band,
            "filter": name,
            "strongest_line": round(strongest_line(filtered(humming, axes, settings), axes), 1),
            "the_same_without_hum": round(strongest_line(cleaned, axes), 1),
            "least_noise_kept": round(float(min(sigmas) / independent), 3),
        }


def strongest_line(spectra: Array, axes: Axes) -> float:
    """The highest bin of the power spectrum at any DM, where noise has a mean of 1."""
    strongest = 0.0
    for _, series in Dedisperser(spectra, axes).trials(_MAX_DM):
        power = np.abs(np.fft.rfft(series - series.mean(), 2 * len(series))) ** 2
        power = power[np.fft.rfftfreq(2 * len(series), axes.sample_time) > _LEAST_HZ]
        strongest = max(strongest, power.max() * np.log(2) / np.median(power))
    return float(strongest)
