"""What a trigger rate costs in storage: each saves beam data, visibilities and voltages."""

import math
from dataclasses import dataclass

from ringrfi.base.band import DISPERSION_S

_GIB = 2**30
_MARGIN = 0.1  # of the sweep, on each side
_VOLTAGE_BITS, _POLARISATIONS = 4, 2


@dataclass(frozen=True)
class Telescope:
    edges_mhz: tuple[float, float]
    channels: int
    block_samples: int
    sample_time: float
    antennas: int
    visibility_bytes: float


def storage_budget(
    telescope: Telescope, max_dm: float, capacity_pib: float, triggers_per_10min: float
) -> dict[str, float]:
    low_mhz, high_mhz = sorted(telescope.edges_mhz)
    sweep_s = DISPERSION_S * max_dm * (low_mhz**-2 - high_mhz**-2)
    block_s = telescope.block_samples * telescope.sample_time
    blocks = math.ceil((1 + 2 * _MARGIN) * sweep_s / block_s)
    # Each pair of antennas and each antenna with itself, in both polarisations.
    products = _POLARISATIONS * telescope.antennas * (telescope.antennas + 1) // 2
    spectra = blocks * telescope.block_samples
    voltage_samples = _POLARISATIONS * 2e6 * (high_mhz - low_mhz) * blocks * block_s
    parts_gib = {
        "beam_gib": 2 * sweep_s / telescope.sample_time * telescope.channels / _GIB,
        "visibility_gib": products
        * telescope.channels
        * spectra
        * telescope.visibility_bytes
        / _GIB,
        "voltage_gib": telescope.antennas * voltage_samples * _VOLTAGE_BITS / 8 / _GIB,
    }
    trigger_gib = sum(parts_gib.values())
    triggers_a_day = triggers_per_10min * 144
    return {
        "sweep_s": sweep_s,
        "blocks": blocks,
        **parts_gib,
        "trigger_gib": trigger_gib,
        "storage_days": capacity_pib * 2**20 / trigger_gib / triggers_a_day,
    }
