"""What a pulsar search would see: lines left by mains hum, and the noise left at each DM."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.evaluate import scenes
from ringrfi.evaluate.lines import MAX_DM, periodogram
from ringrfi.evaluate.search import Dedisperser
from ringrfi.evaluate.sky import Filters, Row, filtered
from ringrfi.simulate.kinds import hum

_LEAST_HZ = 5.0


def run_hum(
    band: scenes.Band, blocks: int, seed: int, filters: Filters, channels: int
) -> Iterator[Row]:
    quiet = scenes.quiet_sky(band, seed, channels)
    axes = quiet.axes
    noise, humming = (scenes.observe(sky, blocks) for sky in (quiet, replace(quiet, kinds=(hum,))))
    for name, settings in filters.items():
        cleaned = filtered(noise, axes, settings)
        independent = np.sqrt(cleaned.var(axis=0, dtype=np.float32).sum())
        sigmas = [series.std() for _, series in Dedisperser(cleaned, axes).trials(MAX_DM)]
        yield {
            "band": band,
            "filter": name,
            "strongest_line": round(strongest_line(filtered(humming, axes, settings), axes), 1),
            "the_same_without_hum": round(strongest_line(cleaned, axes), 1),
            "least_noise_kept": round(float(min(sigmas) / independent), 3),
        }


def strongest_line(spectra: Array, axes: Axes) -> float:
    """The highest bin of the power spectrum at any DM, where noise has a mean of 1."""
    found = periodogram(spectra, axes)
    return float(found.power[found.hz > _LEAST_HZ].max())
