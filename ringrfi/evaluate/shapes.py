"""S/N kept of bursts of every shape and of bright pulsars, with no interference at all."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.evaluate import scenes
from ringrfi.evaluate.response import snrs_through
from ringrfi.evaluate.search import Dedisperser, burst_snrs
from ringrfi.evaluate.sky import Filters, Row, filtered, folded_snr
from ringrfi.offline.threads import available_cores, in_order
from ringrfi.simulate.signals import Burst, Pulsar

SNRS = (15, 30, 60, 150, 500, 2000, 10000)
# Each with the `min_dm` that it needs.
PULSARS = {
    "Vela": (Pulsar(0.0893, 68, 3e-3, 300), None),
    "Crab": (Pulsar(0.0337, 56.8, 3e-3, 15, scatter=0.8), None),
    "63 ms pulses": (Pulsar(1.223, 34, 63e-3, 200), None),
    "DM 3.2": (Pulsar(0.2265, 3.2, 7e-3, 200), 2.0),
}
_USUAL_DM: dict[scenes.Band, float] = {3: 100.0, 4: 200.0, 5: 400.0, "L": 400.0}
_COPIES = 4


def shapes_in(band: scenes.Band, axes: Axes) -> dict[str, tuple[Burst, ...]]:
    """A few copies of each shape, which fall at different places in their blocks."""
    usual = Burst(0.7, _USUAL_DM[band], 4e-3, 0)
    low_mhz, high_mhz = sorted((axes.first_mhz, axes.last_mhz))

    def over(start: float, share: float) -> Burst:
        first, last = (low_mhz + at * (high_mhz - low_mhz) for at in (start, start + share))
        return replace(usual, range_mhz=(first, last))

    def copies(shape: Burst, apart_s: float = 1.31) -> tuple[Burst, ...]:
        return tuple(replace(shape, time_s=shape.time_s + n * apart_s) for n in range(_COPIES))

    narrow = over(0.6, 1 / 12)
    delays_s = axes.delays_s(narrow.dm)[narrow.channels(axes)]
    return {
        "1 ms": copies(replace(usual, width_s=1e-3)),
        "60 ms": copies(replace(usual, width_s=60e-3)),
        "low DM": copies(replace(usual, dm=scenes.LEAST_DM[band])),
        "DM 2000": copies(replace(usual, dm=2000)),
        "scattered": copies(replace(usual, scatter_s=20e-3)),
        "scintillating": copies(replace(usual, scintles=25)),
        "a twelfth": copies(narrow),
        "a twelfth, DM 1000": copies(replace(over(0.85, 1 / 12), dm=1000)),
        "a twelfth, on an edge": copies(
            replace(narrow, time_s=2 * scenes.BLOCK_S - delays_s.max() + np.ptp(delays_s) / 5),
            scenes.BLOCK_S + np.ptp(delays_s) / 5,
        ),
        "drifting": copies(replace(over(0.3, 0.4), steps=4)),
    }


def run_shapes(band: scenes.Band, seed: int, filters: Filters, channels: int) -> Iterator[Row]:
    quiet = scenes.quiet_sky(band, seed, channels)

    def run(case: tuple[str, tuple[Burst, ...], float]) -> list[Row]:
        shape, copies, snr = case
        sky = replace(quiet, bursts=tuple(replace(each, snr=snr) for each in copies))
        found = snrs_through(sky, {"twin": None, **filters})
        return [
            {"band": band, "shape": shape, "injected_snr": snr, "filter": name}
            | {"snr": round(found[name], 1), "kept": round(found[name] / found["twin"], 3)}
            for name, settings in filters.items()
            if settings
        ]

    cases = [(*each, snr) for each in shapes_in(band, quiet.axes).items() for snr in SNRS]
    for rows in in_order(run, cases, min(available_cores(), 4)):
        yield from rows


def run_pulsars(
    band: scenes.Band, blocks: int, seed: int, filters: Filters, channels: int
) -> Iterator[Row]:
    quiet = scenes.quiet_sky(band, seed, channels)
    axes = quiet.axes
    for title, (shape, min_dm) in PULSARS.items():
        pulsar = replace(shape, seed=seed)
        pulses = list(pulsar.pulses(0.1, blocks * scenes.BLOCK_S - axes.sweep_s(pulsar.dm) - 0.2))
        spectra = scenes.observe(replace(quiet, pulsar=pulsar), blocks)
        twin = _pulsar_snrs(spectra, axes, pulsar, pulses)
        for name, settings in filters.items():
            if settings:
                cleaned = filtered(
                    spectra, axes, settings.changed(min_dm=min_dm or settings.min_dm)
                )
                kept = (_pulsar_snrs(cleaned, axes, pulsar, pulses) / twin).round(3).tolist()
                row = {"band": band, "pulsar": title, "filter": name}
                yield row | {"pulses_kept": kept[0], "folded_kept": kept[1]}


def _pulsar_snrs(spectra: Array, axes: Axes, pulsar: Pulsar, pulses: list[Burst]) -> Array:
    single = np.mean(burst_snrs(Dedisperser(spectra, axes), pulses))
    return np.array([single, folded_snr(spectra, axes, pulsar)])
