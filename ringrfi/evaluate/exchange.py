"""Exports the simulated sky for another tool to clean, and scores what that tool made of it."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.errors import FormatError, SettingsError
from ringrfi.evaluate import kinds, scenes
from ringrfi.evaluate.sky import Filters, Row, filtered, score
from ringrfi.formats.base.files import check_outputs, whole_file
from ringrfi.formats.sigproc import filterbank
from ringrfi.simulate.sky import Sky

_RECIPE = "observation.json"
_FORMAT = "ringrfi-observation"
_SKY_VERSION, _KIND_VERSION = 1, 2  # the second adds a kind and a beam
_START_NS = 1_700_000_000 * 10**9


class Recipe(NamedTuple):
    """All that is needed to make an observation, and its twins, again."""

    band: int
    blocks: int
    seed: int
    channels: int
    kind: str | None = None  # None: the whole site's sky, with a pulsar among its scenes
    beam: str = "IA"

    def skies(self) -> dict[str, Sky]:
        observation = (self.band, self.blocks, self.seed, self.channels)
        if self.kind is None:
            return scenes.sky_scenes(*observation)
        return kinds.kind_scenes(*observation, self.kind, self.beam)


def header_for_tools(axes: Axes, source: str) -> bytes:
    """The SIGPROC header of simulated spectra, with a nominal time and position."""
    header = filterbank.new_header(axes, _START_NS, source)
    return filterbank.pack_header(header | {"src_raj": 0.0, "src_dej": 0.0})


def export(folder: Path, recipe: Recipe, *, overwrite: bool) -> list[Path]:
    """One filterbank for each scene, and the recipe."""
    skies = recipe.skies()
    paths = [folder / f"{scene}.fil" for scene in skies]
    folder.mkdir(parents=True, exist_ok=True)
    check_outputs([*paths, folder / _RECIPE], [], overwrite=overwrite)
    for path, sky in zip(paths, skies.values(), strict=True):
        spectra = scenes.observe(sky, recipe.blocks)
        if spectra.dtype == np.int8:  # not every tool reads signed bytes
            spectra = spectra.view(np.uint8) ^ np.uint8(128)
        with whole_file(path) as part, part.open("wb") as file:
            file.write(header_for_tools(sky.axes, path.stem))
            file.write(spectra.data)
    stored = {"format": _FORMAT, "version": _KIND_VERSION} | recipe._asdict()
    if recipe.kind is None:
        stored["version"] = _SKY_VERSION
        del stored["kind"], stored["beam"]
    (folder / _RECIPE).write_text(json.dumps(stored) + "\n")
    return [*paths, folder / _RECIPE]


def _read_recipe(path: Path) -> tuple[Recipe, dict[str, Sky]]:
    try:
        stored = json.loads(path.read_bytes())
        if stored["format"] != _FORMAT or stored["version"] not in (_SKY_VERSION, _KIND_VERSION):
            raise ValueError
        band, blocks, seed, channels = (int(stored[key]) for key in Recipe._fields[:4])
        kind = (stored["kind"], stored["beam"]) if stored["version"] == _KIND_VERSION else ()
        recipe = Recipe(band, blocks, seed, channels, *kind)
        if recipe.beam not in kinds.BEAMS:
            raise ValueError
        return recipe, recipe.skies()
    except (ValueError, KeyError, TypeError, ArithmeticError, RecursionError):
        raise FormatError(
            f"{path} is not a recipe of version {_SKY_VERSION} or {_KIND_VERSION}"
        ) from None


def score_export(folder: Path, cleaned_folders: list[Path], filters: Filters) -> list[Row]:
    """Score our filters, and each folder of another tool's copies, on the same observation."""
    (band, blocks, seed, channels, *_), skies = _read_recipe(folder / _RECIPE)
    axes, samples = skies["empty"].axes, blocks * scenes.BLOCK_SAMPLES

    def load(path: Path) -> Array:
        file = filterbank.open_filterbank(path)
        return file.read(0, min(file.samples, samples))[
            :, :: 1 if file.axes.channel_mhz * axes.channel_mhz > 0 else -1
        ]

    for path in (each / f"{scene}.fil" for each in (folder, *cleaned_folders) for scene in skies):
        file = filterbank.open_filterbank(path)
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
