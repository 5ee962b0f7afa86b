"""Each periodic kind of interference, as a pulsar search would see it, in both kinds of beam."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ringrfi.base.arrays import Array
from ringrfi.evaluate import scenes
from ringrfi.evaluate.kinds import BEAMS
from ringrfi.evaluate.lines import periodogram
from ringrfi.evaluate.paired_fold import observe_pair, paired_fold, pulsed_sky, twin_fold
from ringrfi.evaluate.sky import Filters, Row, filtered
from ringrfi.simulate import periodic
from ringrfi.simulate.trains import PulsedSky, Train

KINDS = {kind.__name__: kind for kind in (*periodic.DEVELOPED_ON, *periodic.HELD_BACK)}
NAMES = tuple(KINDS)
BLOCKS = 64  # 67 s
CHANNELS = 256


def faint_pulsar(band: scenes.Band) -> Train:
    """No pulse of it stands out, and a minute folds to an S/N of about 30."""
    return Train(0.1373, 1.2 * scenes.LEAST_DM[band], 6e-3, 1.5)


def periodic_sky(band: scenes.Band, seed: int, channels: int, name: str, beam: str) -> PulsedSky:
    sky = pulsed_sky(band, seed, channels, faint_pulsar(band))
    return replace(sky, kinds=(KINDS[name],), post_correlation=beam == "PC")


def score_pair(sky: PulsedSky, train: Train, blocks: int, with_it: Array, without: Array) -> Row:
    """Of an observation that anything has cleaned, with its pulsar and without."""
    found = periodogram(without, sky.axes)
    snr = paired_fold(with_it, without, sky.axes, train).snr
    return {
        "false_lines": len(found.lines()),
        "strongest_line": round(float(found.power.max()), 1),
        "folded_kept": round(snr / twin_fold(sky, train, blocks).snr, 3),
    }


def run_periodic(
    band: scenes.Band,
    blocks: int,
    seed: int,
    filters: Filters,
    channels: int = CHANNELS,
    names: Sequence[str] = NAMES,
) -> Iterator[Row]:
    for name in names:
        for beam in BEAMS:
            sky = periodic_sky(band, seed, channels, name, beam)
            pair = observe_pair(sky, blocks)
            for label, settings in filters.items():
                cleaned = (filtered(each, sky.axes, settings) for each in pair)
                case = {"band": band, "kind": name, "beam": beam, "filter": label}
                yield case | score_pair(sky, faint_pulsar(band), blocks, *cleaned)
