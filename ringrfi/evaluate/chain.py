"""The paper's main experiment, scaled down: a pulsar through no filter, VOLT, and both filters."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.evaluate import scenes
from ringrfi.evaluate.search import THRESHOLD_SNR, Dedisperser, burst_snrs, search
from ringrfi.evaluate.sky import Filters, Row, filtered, folded_snr
from ringrfi.offline.threads import available_cores, in_order
from ringrfi.simulate.array import Telescope
from ringrfi.simulate.interference import NARROWBAND
from ringrfi.simulate.sky import Sky
from ringrfi.stripe.settings import StripeSettings
from ringrfi.volt.filter import Volt
from ringrfi.volt.settings import VoltSettings

_CHANNELS = 128
_PULSE_SNR = 12.0  # in the IA beam
_WINDOW = 2048

_Chain = tuple[str, str, StripeSettings | None]  # its name, its voltages, and its STRIPE


def run_chain(
    band: int, blocks: int, seed: int, volt: VoltSettings, filters: Filters
) -> Iterator[Row]:
    """`blocks` are observed with the pulsar, and as many without it to count false triggers."""
    axes, pulsar = scenes.band_axes(band, _CHANNELS), scenes.pulsar(band, _PULSE_SNR, seed)
    empty = Sky(axes, scenes.BLOCK_SAMPLES, seed, kinds=NARROWBAND)
    with_pulsar = _observe(Telescope(replace(empty, pulsar=pulsar)), blocks, volt)
    without = _observe(Telescope(empty), blocks, volt)
    duration_s = blocks * scenes.BLOCK_S
    pulses = list(pulsar.pulses(0, duration_s - axes.sweep_s(pulsar.dm) - 0.05))
    chains: list[_Chain] = [(name, name, None) for name in ("no interference", "no filter", "VOLT")]
    chains += [
        (f"VOLT + {name}", "VOLT", settings) for name, settings in filters.items() if settings
    ]

    def score(case: tuple[str, _Chain]) -> Row:
        beam, (name, voltages, settings) = case
        spectra = filtered(with_pulsar[voltages][beam], axes, settings)
        snrs = np.array(burst_snrs(Dedisperser(spectra, axes), pulses))
        blank = Dedisperser(filtered(without[voltages][beam], axes, settings), axes)
        return {
            "band": band,
            "beam": beam,
            "filter": name,
            "pulses": len(pulses),
            "recovered": int(np.sum(snrs > THRESHOLD_SNR)),
            "median_snr": round(float(np.median(snrs)), 1),
            "folded_snr": round(folded_snr(spectra, axes, pulsar), 1),
            "false_triggers_per_10min": round(600 * len(search(blank, scenes.MAX_DM)) / duration_s),
        }

    cases = [(beam, chain) for beam in ("PC", "IA") for chain in chains]
    yield from in_order(score, cases, available_cores())


def _observe(
    telescope: Telescope, blocks: int, settings: VoltSettings
) -> dict[str, dict[str, Array]]:
    """The beams made from each version of the voltages."""
    volt = Volt(_WINDOW, **dict(settings))

    def block(index: int) -> dict[str, dict[str, Array]]:
        noisy, quiet = telescope.voltages(index)
        versions = {"no interference": telescope.beams(quiet), "no filter": telescope.beams(noisy)}
        for antenna, samples in enumerate(noisy):
            volt.clean(samples, samples, stream=antenna, index=index)
        return versions | {"VOLT": telescope.beams(noisy)}

    made = list(in_order(block, range(blocks), min(available_cores(), 8)))
    return {
        version: {beam: np.concatenate([each[version][beam] for each in made]) for beam in beams}
        for version, beams in made[0].items()
    }
