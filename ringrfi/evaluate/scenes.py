"""The simulated observations that the experiments use."""

from dataclasses import replace

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.offline.threads import available_cores, in_order
from ringrfi.simulate.interference import CARRIERS_MHZ
from ringrfi.simulate.signals import Burst, Pulsar
from ringrfi.simulate.sky import Sky

BLOCK_SAMPLES = 800
SAMPLE_TIME = 1.31072e-3
BLOCK_S = BLOCK_SAMPLES * SAMPLE_TIME
MAX_DM = 300.0
FAINT_SNR = 20.0

Band = int | str  # one of the GMRT's, or "L" for the L band of a typical dish

_BANDS_MHZ: dict[Band, tuple[float, float]] = {
    3: (500.0, -200.0),
    4: (550.0, 200.0),
    5: (1460.0, -200.0),
    "L": (1600.0, -400.0),
}
_L_BAND_SAMPLE_TIME = 256e-6
# Where each band's bursts start: lower DMs sweep too little there to tell from interference.
LEAST_DM: dict[Band, float] = {3: 25.0, 4: 50.0, 5: 100.0, "L": 100.0}
_BRIGHT_SNRS = (120.0, 300.0, 600.0)
_BRIGHT_SHARES = (1.0, 1000 / 4096, 300 / 4096)  # of the band


def band_axes(band: Band, channels: int = 4096) -> Axes:
    first_mhz, width_mhz = _BANDS_MHZ[band]
    sample_time = _L_BAND_SAMPLE_TIME if band == "L" else SAMPLE_TIME
    return Axes(channels, sample_time, first_mhz, width_mhz / channels)


def quiet_sky(band: Band, seed: int, channels: int = 4096) -> Sky:
    """Noise alone, in blocks of `BLOCK_S`."""
    axes = band_axes(band, channels)
    return Sky(axes, round(BLOCK_S / axes.sample_time), seed, noisy_signals=True).twin()


def observe(sky: Sky, blocks: int, beam: int = 0, coupling: float = 1.0) -> Array:
    """Bytes [time, channel]."""
    made = in_order(
        lambda index: sky.block(index, beam, coupling), range(blocks), available_cores()
    )
    return np.concatenate(list(made))


def faint_bursts(axes: Axes, least_dm: float, duration_s: float, seed: int) -> tuple[Burst, ...]:
    """About one a second, over the whole band, 2 to 8 ms wide."""
    generator = np.random.default_rng([seed, 1])
    most_dm = min(MAX_DM, max(0.4 * duration_s / axes.sweep_s(1), least_dm))
    bursts = []
    for second in range(int(duration_s)):
        dm = float(np.exp(generator.uniform(np.log(least_dm), np.log(most_dm))))
        time_s = second + generator.uniform(0.3, 0.9)
        if time_s + axes.sweep_s(dm) < duration_s - 0.2:
            bursts.append(Burst(time_s, dm, generator.uniform(2e-3, 8e-3), FAINT_SNR))
    return tuple(bursts)


def bright_bursts(axes: Axes, least_dm: float, duration_s: float, seed: int) -> tuple[Burst, ...]:
    """Each brightness over each share of the band, one after another, as far as time allows."""
    generator = np.random.default_rng([seed, 2])
    kinds = [(snr, share) for snr in _BRIGHT_SNRS for share in _BRIGHT_SHARES]
    slot_s = max(duration_s / len(kinds), 2.5)
    bursts = []
    for slot, (snr, share) in enumerate(
        generator.permutation(kinds)[: int(duration_s / slot_s + 1e-9)]
    ):
        range_mhz = None if share == 1 else _clear_range(axes, share, generator)
        shape = Burst(0.0, 1.0, generator.uniform(2e-3, 8e-3), float(snr), range_mhz)
        delays_s = axes.delays_s(1)[shape.channels(axes)]
        most_dm = min(
            MAX_DM, (slot_s - 1.5) / np.ptp(delays_s), (slot + 0.9) * slot_s / delays_s.max() / 2
        )
        dm = float(generator.uniform(least_dm, max(most_dm, least_dm)))
        # It enters its own channels early in its slot, so that no block has two bursts.
        time_s = max(slot * slot_s + generator.uniform(0.2, 0.5) - dm * delays_s.min(), 0.2)
        bursts.append(replace(shape, time_s=float(time_s), dm=dm))
    return tuple(bursts)


def pulsar(band: int, pulse_snr: float, seed: int) -> Pulsar:
    return Pulsar(0.2531, 1.2 * LEAST_DM[band], 6e-3, pulse_snr, seed=seed)


def sky_scenes(band: int, blocks: int, seed: int, channels: int = 4096) -> dict[str, Sky]:
    """One observation's noise and interference, with each kind of signal in turn."""
    axes, duration_s = band_axes(band, channels), blocks * BLOCK_S
    empty = Sky(axes, BLOCK_SAMPLES, seed)
    bright = replace(empty, bursts=bright_bursts(axes, LEAST_DM[band], duration_s, seed))
    return {
        "empty": empty,
        "faint": replace(empty, bursts=faint_bursts(axes, LEAST_DM[band], duration_s, seed)),
        "bright": bright,
        "bright_quiet": bright.twin(),
        "pulsar": replace(empty, pulsar=pulsar(band, 4.0, seed)),
    }


def _clear_range(axes: Axes, share: float, generator: np.random.Generator) -> tuple[float, float]:
    """Part of the band with no satellite in it: nothing could save a burst that hid under one."""
    low_mhz, high_mhz = sorted((axes.first_mhz, axes.last_mhz))
    width_mhz = share * (high_mhz - low_mhz)
    while True:
        start = float(generator.uniform(low_mhz, high_mhz - width_mhz))
        if not any(start < high and low < start + width_mhz for low, high in CARRIERS_MHZ):
            return start, start + width_mhz
