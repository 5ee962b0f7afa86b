"""What each filter leaves of a population of bursts, at the GMRT or at any telescope."""

import zlib
from collections.abc import Iterator
from functools import partial

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.evaluate import kinds, scenes
from ringrfi.evaluate.kept import PLAIN_EVIDENCE, Scene, evidence, kept
from ringrfi.evaluate.sky import Filters, Row
from ringrfi.offline.threads import available_cores, in_order
from ringrfi.simulate import invented
from ringrfi.simulate.field import log_uniform
from ringrfi.simulate.population import Draw, Telescope, catalogued, draw_telescope
from ringrfi.simulate.shapes import Signal, disperse

ANY = "any"  # in place of a band: a new telescope for each burst
_SNRS = (8.0, 3000.0)
_BRIGHTER = 3.0


def telescope_for(band: scenes.Band, channels: int) -> Telescope:
    axes = scenes.band_axes(band, channels)
    return Telescope(axes, round(scenes.BLOCK_S / axes.sample_time))


def draw_case(
    draw: Draw, band: scenes.Band, channels: int, seed: int, amid: bool, number: int
) -> tuple[Scene, Signal]:
    """A burst whose dispersion is plain. Amid interference, the kinds take turns."""
    name = zlib.crc32(f"{draw.__name__} {band}".encode())
    generator = np.random.default_rng([seed, name, number])
    while True:
        telescope = draw_telescope(generator) if band == ANY else telescope_for(band, channels)
        shape, snr = draw(generator, telescope), log_uniform(generator, *_SNRS)
        signal = disperse(shape, telescope.axes, snr, coherent=telescope.coherent)
        if evidence(signal) > PLAIN_EVIDENCE:
            break
    around = (kinds.ALONE | kinds.MIXTURES)[kinds.NAMES[number % len(kinds.NAMES)]] if amid else ()
    start = telescope.block_samples + int(generator.integers(telescope.block_samples))
    return Scene(telescope, int(generator.integers(1 << 31)), start, around), signal


def run_bursts(
    band: scenes.Band, count: int, seed: int, filters: Filters, channels: int
) -> Iterator[Row]:
    """`count` over random telescopes; or a fifth of that in a band, and again amid interference."""
    for amid in (False,) if band == ANY else (False, True):
        case = {"band": band, "interference": "each kind" if amid else "none"}
        draw = partial(draw_case, catalogued, band, channels, seed, amid)
        for row in _survey(draw, count if band == ANY else -(-count // 5), filters):
            yield case | row


def run_invented(
    band: scenes.Band, count: int, seed: int, filters: Filters, channels: int
) -> Iterator[Row]:
    for each in (*invented.DEVELOPED_ON, *invented.HELD_BACK):
        draw = partial(draw_case, each, band, channels, seed, False)
        for row in _survey(draw, -(-count // 10), filters):
            yield {"band": band, "signal": each.__name__.replace("_", " ")} | row


def _survey(draw: "partial[tuple[Scene, Signal]]", count: int, filters: Filters) -> Iterator[Row]:
    """Each burst is tried again at three times the brightness."""
    chosen = {name: settings for name, settings in filters.items() if settings}

    def run(number: int) -> list[tuple[Array, Array]]:
        scene, signal = draw(number)
        return [kept(scene, [signal, signal.times(_BRIGHTER)], each) for each in chosen.values()]

    found = np.array(list(in_order(run, range(count), min(available_cores(), 4))))
    for place, name in enumerate(chosen):
        shares, left = found[:, place, 0, 0], found[:, place, 1]
        yield {
            "filter": name,
            "bursts": count,
            # Interference that is spared with a burst must not make up for another's loss.
            "mean_kept": round(float(np.minimum(shares, 1).mean()), 3),
            "under_90_percent": int(np.sum(shares < 0.9)),
            "under_half": int(np.sum(shares < 0.5)),
            "fainter_if_brighter": int(np.sum(left[:, 1] < left[:, 0])),
        }
