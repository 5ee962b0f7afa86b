"""Exports the simulated sky for another tool to clean, and scores what that tool made of it."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ringrfi.base.arrays import Array
from ringrfi.errors import FormatError, SettingsError
from ringrfi.evaluate import scenes
from ringrfi.evaluate.sky import Filters, Row, filtered, score
from ringrfi.formats import sigproc
from ringrfi.formats.files import check_outputs, whole_file

_RECIPE = "observation.json"
_FORMAT, _VERSION = "ringrfi-observation", 1
_START_NS = 1_700_000_000 * 10**9


def export(
    folder: Path, band: int, blocks: int, seed: int, channels: int, *, overwrite: bool
) -> list[Path]:
    """One filterbank for each scene, and the recipe from which their twins can be made again."""
    skies = scenes.sky_scenes(band, blocks, seed, channels)
    paths = [folder / f"{scene}.fil" for scene in skies]
    folder.mkdir(parents=True, exist_ok=True)
    check_outputs([*paths, folder / _RECIPE], [], overwrite=overwrite)
    for path, sky in zip(paths, skies.values(), strict=True):
        header = sigproc.new_header(sky.axes, _START_NS, path.stem) | {
            "src_raj": 0.0,
            "src_dej": 0.0,
        }
        with whole_file(path) as part, part.open("wb") as file:
            file.write(sigproc.pack_header(header))
            file.write(scenes.observe(sky, blocks).data)
    recipe = {"format": _FORMAT, "version": _VERSION, "band": band, "blocks": blocks, "seed": seed}
    (folder / _RECIPE).write_text(json.dumps(recipe | {"channels": channels}) + "\n")
    return [*paths, folder / _RECIPE]


def score_export(folder: Path, cleaned_folders: list[Path], filters: Filters) -> list[Row]:
    """Score our filters, and each folder of another tool's copies, on the same observation."""
    try:
        recipe = json.loads((folder / _RECIPE).read_bytes())
        if (recipe["format"], recipe["version"]) != (_FORMAT, _VERSION):
            raise ValueError
        band, blocks, seed, channels = (
            int(recipe[key]) for key in ("band", "blocks", "seed", "channels")
        )
        skies = scenes.sky_scenes(band, blocks, seed, channels)
    except (ValueError, KeyError, TypeError, ZeroDivisionError):
        raise FormatError(f"{folder / _RECIPE} is not a version {_VERSION} recipe") from None
    axes, samples = skies["empty"].axes, blocks * scenes.BLOCK_SAMPLES

    def load(path: Path) -> Array:
        file = sigproc.open_filterbank(path)
        return file.read(0, min(file.samples, samples))[
            :, :: 1 if file.axes.channel_mhz * axes.channel_mhz > 0 else -1
        ]

    for path in (each / f"{scene}.fil" for each in (folder, *cleaned_folders) for scene in skies):
        file = sigproc.open_filterbank(path)
        same = (
            file.axes.channels == channels
            and abs(file.axes.sample_time / axes.sample_time - 1) < 1e-6
        )
        if not same or file.samples < samples:
            raise SettingsError(
                f"{path} should keep the export's channels, sample time and {samples:,} spectra"
            )

    def versions(scene: str) -> dict[str, Callable[[], Array]]:
        spectra = load(folder / f"{scene}.fil")
        ours = {
            name: partial(filtered, spectra, axes, settings) for name, settings in filters.items()
        }
        return {
            **ours,
            **{str(each): partial(load, each / f"{scene}.fil") for each in cleaned_folders},
        }

    return [{"band": band, "seed": seed} | row for row in score(skies, blocks, versions)]
