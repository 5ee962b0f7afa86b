"""The folded S/N that each filter keeps, of pulsars from 2 ms to 24 s."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import sqrt

from ringrfi.evaluate import scenes
from ringrfi.evaluate.paired_fold import observe_pair, paired_fold, pulsed_sky, twin_fold
from ringrfi.evaluate.periodic import CHANNELS
from ringrfi.evaluate.sky import Filters, Row, filtered
from ringrfi.simulate import periodic
from ringrfi.simulate.field import Kind
from ringrfi.simulate.interference import MAINS_HZ
from ringrfi.simulate.trains import Train

_SNRS = {"faint": 30.0, "medium": 100.0, "bright": 1000.0}  # folded, in a minute
_SCINTLES = 6
_SLOW_S = 256 * scenes.BLOCK_S  # a slow pulsar's noise lies in few bins, which scatter


@dataclass(frozen=True)
class Case:
    band: scenes.Band
    train: Train
    kinds: tuple[Kind, ...] = ()
    omega: float | None = None  # None: the filter's own
    block_s: float | None = None  # None: the filter's default
    least_s: float = 0.0  # to observe, if the run is too short for enough pulses


def _variants(name: str, plain: Case) -> dict[str, Case]:
    """At each brightness, steady and scintillating."""
    cases = {}
    for brightness, snr in _SNRS.items():
        train = replace(plain.train, pulse_snr=snr * sqrt(plain.train.period_s / 60))
        cases[f"{name}, {brightness}"] = replace(plain, train=train)
        twinkling = replace(train, scintles=_SCINTLES)
        cases[f"{name}, {brightness}, scintillating"] = replace(plain, train=twinkling)
    return cases


def _at_rate(rate_hz: float, sweep_turns: float, *kinds: Kind) -> Case:
    """In Band 5, where an ordinary DM sweeps for only part of a turn."""
    dm = sweep_turns / rate_hz / scenes.band_axes(5, CHANNELS).sweep_s(1)
    return Case(5, Train(1 / rate_hz, dm, 0.08 / rate_hz, 0), kinds)


_PLAIN = {
    "2 ms": Case("L", Train(2.0137e-3, 20, 0.3e-3, 0)),
    "5.8 ms": Case(3, Train(5.757e-3, 10, 0.8e-3, 0)),
    "33 ms": Case(3, Train(33.39e-3, 57, 3e-3, 0)),
    "253 ms": Case(4, Train(0.2531, 40, 8e-3, 0)),
    "715 ms": Case(3, Train(0.7145, 27, 15e-3, 0)),
    "2 s": Case(3, Train(2.0137, 50, 50e-3, 0)),
    "50 Hz": Case(3, Train(1 / MAINS_HZ, 30, 2e-3, 0)),
    "50 Hz, 0.3 turns": _at_rate(MAINS_HZ, 0.3),
    "50 Hz in mains_ripple": Case(3, Train(1 / MAINS_HZ, 30, 2e-3, 0), (periodic.mains_ripple,)),
    "50 Hz in mains_ripple, 0.3 turns": _at_rate(MAINS_HZ, 0.3, periodic.mains_ripple),
    "16.7 Hz, 0.3 turns": _at_rate(periodic.RAILWAY_HZ, 0.3),
    "16.7 Hz in railway, 0.3 turns": _at_rate(periodic.RAILWAY_HZ, 0.3, periodic.railway),
    "16.7 Hz in railway, 3 turns": _at_rate(periodic.RAILWAY_HZ, 3, periodic.railway),
    "17.65 Hz in radio_frames, 1 turn": _at_rate(periodic.FRAMES_HZ, 1, periodic.radio_frames),
}
CASES = {name: case for each in _PLAIN.items() for name, case in _variants(*each).items()} | {
    "8.5 s": Case(3, Train(8.5, 30, 0.25, 18), least_s=_SLOW_S),
    "23.5 s": Case(3, Train(23.5, 45, 0.35, 30), least_s=_SLOW_S),
    "1 s wide, omega 20": Case(
        3, Train(18.1, 51, 1.0, 50), omega=20, block_s=16.8, least_s=_SLOW_S
    ),
}
NAMES = tuple(CASES)


def names_in(band: scenes.Band) -> list[str]:
    return [name for name, case in CASES.items() if case.band == band]


def run_folded(
    blocks: int, seed: int, filters: Filters, channels: int = CHANNELS, names: Sequence[str] = NAMES
) -> Iterator[Row]:
    """Each case has its own band. Shares are of the twin's, with no interference or filter."""
    for name in names:
        case = CASES[name]
        train, length = case.train, max(blocks, round(case.least_s / scenes.BLOCK_S))
        sky = replace(pulsed_sky(case.band, seed, channels, train), kinds=case.kinds)
        pair, twin = observe_pair(sky, length), twin_fold(sky, train, length)
        block_samples = round(case.block_s / scenes.BLOCK_S) * sky.samples if case.block_s else None
        for label, settings in filters.items():
            chosen = settings.changed(omega=case.omega) if settings and case.omega else settings
            with_it, without = (filtered(each, sky.axes, chosen, block_samples) for each in pair)
            fold = paired_fold(with_it, without, sky.axes, train)
            yield {
                "band": case.band,
                "pulsar": name,
                "dm": round(train.dm, 1),
                "sweep_turns": round(sky.axes.sweep_s(train.dm) / train.period_s, 2),
                "filter": label,
                "twin_snr": round(twin.snr, 1),
                "folded_kept": round(fold.snr / twin.snr, 3),
                "the_same_without_lines": round(fold.snr_without_lines / twin.snr, 3),
                "the_same_between_harmonics": round(
                    fold.snr_between_harmonics / twin.snr_between_harmonics, 3
                ),
            }
