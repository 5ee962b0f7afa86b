"""A ring's geometry, and what it says about the data in it."""

import math
import secrets
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.errors import SettingsError

SampleType = Literal["uint8", "int8", "int4"]
SAMPLE_TYPES: tuple[SampleType, ...] = ("uint8", "int8", "int4")
SOURCE_NAME_BYTES = 63


@dataclass(frozen=True, kw_only=True)
class RingLayout:
    """A ring of `blocks` slots, each holding `group` consecutive blocks.

    A voltage ring has one beam for each input, and one channel.
    """

    beams: int
    samples: int  # in one block of one beam
    channels: int = 1
    sample_type: SampleType = "uint8"
    blocks: int = 8
    group: int = 1

    def __post_init__(self) -> None:
        for name in ("beams", "samples", "channels", "blocks", "group"):
            value = getattr(self, name)
            if not isinstance(value, int | np.integer) or not 0 < value < 2**32:
                raise SettingsError(f"a ring's {name} should be from 1 to 2^32 - 1, got {value!r}")
            object.__setattr__(self, name, int(value))
        if self.sample_type not in SAMPLE_TYPES:
            raise SettingsError(f"sample_type should be one of {', '.join(SAMPLE_TYPES)}")
        if self.sample_type == "int4" and (self.channels != 1 or self.samples % 2):
            raise SettingsError("an int4 ring needs one channel and an even number of samples")

    @property
    def capacity(self) -> int:
        """How many blocks the ring holds."""
        return self.blocks * self.group

    @property
    def samples_per_row(self) -> int:
        """Time samples in one row of a block's array: int4 packs two in a byte."""
        return 2 if self.sample_type == "int4" else 1

    @property
    def block_shape(self) -> tuple[int, int, int]:
        return self.beams, self.samples // self.samples_per_row, self.channels

    @property
    def dtype(self) -> np.dtype[np.int8 | np.uint8]:
        return np.dtype(np.int8 if self.sample_type == "int8" else np.uint8)

    @property
    def data_bytes(self) -> int:
        return self.capacity * math.prod(self.block_shape)

    def block_view(self, data: Array, number: int) -> Array:
        """Block `number` within the ring's flat data bytes, as [beam, time, channel]."""
        beams, rows, channels = self.block_shape
        slot, part = divmod(number % self.capacity, self.group)
        slots = data.view(self.dtype).reshape(self.blocks, beams, self.group, rows, channels)
        return slots[slot, :, part]

    def differences(self, wanted: "RingLayout") -> str:
        """How this layout differs from another, in words."""
        return ", ".join(
            f"{name} {value} (expected {getattr(wanted, name)})"
            for name, value in vars(self).items()
            if value != getattr(wanted, name)
        )


@dataclass(frozen=True, kw_only=True)
class Observation:
    """One unbroken run of samples. Its `id` tells it from every other."""

    start_ns: int  # Unix time of its first sample
    sample_time: float  # seconds
    first_mhz: float  # the centre of channel 0
    channel_mhz: float  # negative for a descending band
    source: str = ""
    first_beam: int = 0  # the telescope's number for this ring's beam 0
    id: int = field(default_factory=lambda: secrets.randbits(63))

    def __post_init__(self) -> None:
        checks = {
            "start_ns": isinstance(self.start_ns, int | np.integer) and abs(self.start_ns) < 2**63,
            "sample_time": 1e-15 < self.sample_time < 1e6,
            "first_mhz": math.isfinite(self.first_mhz),
            "channel_mhz": math.isfinite(self.channel_mhz) and self.channel_mhz != 0,
            "first_beam": 0 <= self.first_beam < 2**32,
            "id": 0 <= self.id < 2**64,
        }
        for name, holds in checks.items():
            if not holds:
                raise SettingsError(f"an observation's {name} cannot be {getattr(self, name)!r}")
        fitted = self.source.encode()[:SOURCE_NAME_BYTES].decode(errors="ignore")
        object.__setattr__(self, "source", fitted)

    def axes(self, channels: int) -> Axes:
        return Axes(channels, self.sample_time, self.first_mhz, self.channel_mhz)

    def time_ns(self, sample: int) -> int:
        """Unix time of a sample, counted from the observation's first."""
        return int(self.start_ns) + round(sample * Fraction(self.sample_time) * 10**9)


@dataclass(frozen=True, kw_only=True)
class BlockInfo:
    number: int  # counts every block of the ring, from 0
    index: int  # counts the blocks of its observation, from 0
    observation: Observation
    time_ns: int  # Unix time of its first sample
    valid_samples: int  # fewer than the layout's only in an observation's last block
    lost: bool = False  # the data never arrived in time, and noise stands in for them
    # A daemon's place in its input ring, stored with each output block so that it can resume.
    source_ring_id: int = 0
    source_next: int = 0
