"""Full-size beams: what each filter keeps of the bursts, and lets through of the interference."""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.evaluate import scenes
from ringrfi.evaluate.fold import Folder, profile_snr
from ringrfi.evaluate.search import Dedisperser, burst_snrs, search
from ringrfi.formats.base.spectra import ArrayFile
from ringrfi.formats.sigproc import filterbank
from ringrfi.offline.spectra import BlockCleaner, default_block_samples
from ringrfi.offline.threads import available_cores, in_order
from ringrfi.simulate.signals import Pulsar
from ringrfi.simulate.sky import Sky
from ringrfi.stripe.settings import StripeSettings

Filters = Mapping[str, StripeSettings | None]  # None: no filter
Row = dict[str, Any]


def filtered(
    spectra: Array,
    axes: Axes,
    settings: StripeSettings | None,
    block_samples: int | None = None,
) -> Array:
    if settings is None:
        return spectra
    source = ArrayFile(Path("simulated"), filterbank.new_header(axes, 0, ""), spectra)
    cleaner = BlockCleaner(
        source, settings, block_samples or default_block_samples(axes, settings.preset)
    )
    return np.concatenate([cleaner.clean(index)[0].copy() for index in range(cleaner.blocks)])


def folded_snr(spectra: Array, axes: Axes, pulsar: Pulsar) -> float:
    folder, step = Folder(axes, pulsar.period_s, pulsar.dm), scenes.BLOCK_SAMPLES
    starts = range(0, len(spectra), step)
    return profile_snr(np.sum([folder.fold(spectra[at : at + step], at) for at in starts], axis=0))


def measure(sky: Sky, spectra: Array) -> Array:
    """What a scene is for: its bursts' S/N, its pulsar's folded S/N, or its false triggers."""
    if sky.pulsar:
        return np.array([folded_snr(spectra, sky.axes, sky.pulsar)])
    data = Dedisperser(spectra, sky.axes)
    return np.array(
        burst_snrs(data, sky.bursts) if sky.bursts else [len(search(data, scenes.MAX_DM))]
    )


@lru_cache(maxsize=8)
def _measure_twin(twin: Sky, blocks: int) -> Array:
    return measure(twin, scenes.observe(twin, blocks))


def _measure_made(sky: Sky, make: Callable[[], Array]) -> Array:
    return measure(sky, make())


def score(
    skies: dict[str, Sky], blocks: int, versions: Callable[[str], Mapping[str, Callable[[], Array]]]
) -> list[Row]:
    """A row for each version of the scenes: `versions` gives a scene's, by name."""
    rows: dict[str, Row] = {}
    for scene, sky in skies.items():
        makers = versions(scene)
        results = in_order(partial(_measure_made, sky), makers.values(), min(available_cores(), 3))
        for name, found in zip(makers, results, strict=True):
            row = rows.setdefault(name, {"filter": name})
            if scene == "empty":
                row["false_triggers"] = int(found[0])
                row["false_triggers_per_10min"] = round(600 * found[0] / (blocks * scenes.BLOCK_S))
                continue
            twin = _measure_twin(sky.twin(), blocks)
            if scene.startswith("bright"):
                row[f"{scene}_worst_kept"] = round(float((found / twin).min()), 3)
            else:
                row[f"{scene}_kept"] = round(float(found.sum() / twin.sum()), 3)
    return list(rows.values())


def score_filters(skies: dict[str, Sky], blocks: int, filters: Filters) -> list[Row]:
    def versions(scene: str) -> dict[str, Callable[[], Array]]:
        spectra, axes = scenes.observe(skies[scene], blocks), skies[scene].axes
        return {
            name: partial(filtered, spectra, axes, settings) for name, settings in filters.items()
        }

    return score(skies, blocks, versions)


def run_sky(
    band: int, blocks: int, seed: int, filters: Filters, channels: int = 4096
) -> Iterator[Row]:
    for row in score_filters(scenes.sky_scenes(band, blocks, seed, channels), blocks, filters):
        yield {"band": band, "seed": seed} | row
