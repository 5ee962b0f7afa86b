"""S/N kept against a burst's brightness, DM and width, with no interference at all."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ringrfi.evaluate import scenes
from ringrfi.evaluate.search import Dedisperser, burst_snrs
from ringrfi.evaluate.sky import Filters, Row, filtered
from ringrfi.offline.threads import available_cores, in_order
from ringrfi.simulate.signals import Burst
from ringrfi.simulate.sky import Sky

_SNRS = (10, 30, 100, 300, 1000, 3000, 10000)
_DMS = (0, 2, 5, 10, 25, 50, 100, 300)
_WIDTHS_S = (1e-3, 4e-3, 16e-3, 40e-3)
_WIDTH_S = 4e-3
_NARROW_SHARE = 300 / 4096
_FAINT_REPEATS = 6


def run_response(band: int, seed: int, filters: Filters, channels: int = 4096) -> Iterator[Row]:
    quiet = scenes.quiet_sky(band, seed, channels)
    axes, dm = quiet.axes, 2 * scenes.LEAST_DM[band]
    low_mhz, high_mhz = sorted((axes.first_mhz, axes.last_mhz))
    start_mhz = low_mhz + 0.6 * (high_mhz - low_mhz)
    narrow = (start_mhz, start_mhz + _NARROW_SHARE * (high_mhz - low_mhz))
    faint = scenes.FAINT_SNR
    cases: list[tuple[str, float, Burst]] = [
        ("brightness", snr, Burst(0, dm, _WIDTH_S, snr)) for snr in _SNRS
    ]
    cases += [("narrow brightness", snr, Burst(0, dm, _WIDTH_S, snr, narrow)) for snr in _SNRS]
    cases += [("dm", each, Burst(0, each, _WIDTH_S, faint)) for each in _DMS]
    cases += [("width_ms", 1e3 * each, Burst(0, dm, each, faint)) for each in _WIDTHS_S]

    def run(case: tuple[str, float, Burst]) -> list[Row]:
        against, value, shape = case
        repeats = _FAINT_REPEATS if shape.snr <= faint else 1
        # At different places in their blocks.
        bursts = tuple(replace(shape, time_s=0.7 + 0.53 * n) for n in range(repeats))
        found = snrs_through(replace(quiet, bursts=bursts), {"twin": None, **filters})
        return [
            {"band": band, "against": against, "value": value, "filter": name}
            | {"snr": round(found[name], 1), "kept": round(found[name] / found["twin"], 3)}
            for name, settings in filters.items()
            if settings
        ]

    for rows in in_order(run, cases, min(available_cores(), 4)):
        yield from rows


def snrs_through(sky: Sky, filters: Filters) -> dict[str, float]:
    """The mean S/N of a sky's bursts after each filter. The last of them sets the length."""
    axes, last = sky.axes, sky.bursts[-1]
    end_s = last.time_s + axes.delays_s(last.dm)[last.channels(axes)].max()
    blocks = int((end_s + 1) / scenes.BLOCK_S) + 1
    spectra = np.concatenate([sky.block(index) for index in range(blocks)])
    return {
        name: float(
            np.mean(burst_snrs(Dedisperser(filtered(spectra, axes, settings), axes), sky.bursts))
        )
        for name, settings in filters.items()
    }
