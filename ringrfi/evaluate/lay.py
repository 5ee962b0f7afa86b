"""Real bursts, and captures of real interference, laid on simulated noise."""

from collections.abc import Iterator

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.evaluate import scenes
from ringrfi.evaluate.bursts import telescope_for
from ringrfi.evaluate.kept import Scene, as_counts, kept
from ringrfi.evaluate.search import Dedisperser, search
from ringrfi.evaluate.sky import Filters, Row, filtered
from ringrfi.offline.threads import available_cores, in_order
from ringrfi.simulate.shapes import Shape, disperse

SNRS = (30, 100, 200, 1000)
SIGMAS = (1, 3, 10, 30, 100, 300)
_ENDS = (0.1, 0.3, 0.5, 0.7, 0.9)  # the shares of a burst's fluence that come before a block's end
_CAPTURE_BLOCKS, _CAPTURES_A_BLOCK = 12, 6


def lay_burst(
    shape: Shape, band: scenes.Band, seed: int, filters: Filters, channels: int
) -> Iterator[Row]:
    """At each S/N, the least that is kept over five places of a block's end."""
    telescope = telescope_for(band, channels)
    signal, samples = disperse(shape, telescope.axes, 1.0), telescope.block_samples
    times = signal.lags + np.arange(len(signal.power))[:, None]
    fluence = np.cumsum(np.bincount(times.ravel(), (signal.power * signal.lit).clip(0).ravel()))
    starts = samples + -np.searchsorted(fluence, np.multiply(_ENDS, fluence[-1])) % samples
    signals = [signal.times(snr) for snr in SNRS]
    for name, settings in filters.items():
        if settings:
            shares = in_order(
                lambda start, own=settings: kept(Scene(telescope, seed, start), signals, own)[0],  # type: ignore[misc]
                starts.tolist(),
                min(available_cores(), 4),
            )
            least = np.min(list(shares), axis=0).round(3).tolist()
            yield {"band": band, "filter": name} | {
                f"kept_at_{snr}": share for snr, share in zip(SNRS, least, strict=True)
            }


def lay_interference(
    captures: list[Array], band: scenes.Band, seed: int, filters: Filters, channels: int
) -> Iterator[Row]:
    """False triggers at each strength. Captures fall at random, sample for sample."""
    scene = Scene(telescope_for(band, channels), seed, 0)
    axes, generator = scene.telescope.axes, np.random.default_rng(seed)
    noise = np.concatenate([scene.block(index)[0] for index in range(_CAPTURE_BLOCKS)])
    rows: dict[str, Row] = {name: {"band": band, "filter": name} for name in filters}
    for sigmas in SIGMAS:
        power = np.zeros_like(noise)
        for _ in range(_CAPTURE_BLOCKS * _CAPTURES_A_BLOCK):
            capture = captures[generator.integers(len(captures))][: len(power), :channels]
            time, channel = generator.integers(np.subtract(power.shape, capture.shape) + 1)
            power[time:, channel:][: len(capture), : capture.shape[1]] += sigmas * capture
        spectra = as_counts(noise, power)
        for name, settings in filters.items():
            found = search(Dedisperser(filtered(spectra, axes, settings), axes), scenes.MAX_DM)
            rows[name][f"triggers_at_{sigmas}_sigma"] = len(found)
    yield from rows.values()
