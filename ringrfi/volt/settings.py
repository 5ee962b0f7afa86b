"""VOLT's settings: the keywords of `Volt`, and a config's `volt.filter` section."""

from typing import Literal, Self

from pydantic import Field, NonNegativeInt, field_validator, model_validator

from ringrfi.base.settings import Settings
from ringrfi.errors import SettingsError


class VoltSettings(Settings):
    threshold: float = Field(default=3.0, gt=0, le=1e6)  # in sigmas
    replacement: Literal["noise", "zero", "constant", "clip"] = "noise"
    constant: int = Field(default=0, ge=-128, le=127)
    mad: Literal["interpolated", "integer"] = "interpolated"
    centre: Literal["zero", "measured"] = "zero"
    bypass: bool = False
    seed: NonNegativeInt | None = None


class Sampling(Settings):
    """How the samples are stored, and how many make a window."""

    window: int = Field(default=20480, ge=16, le=1 << 30)
    bits: int = 8
    first_nibble: Literal["low", "high"] = "low"

    @field_validator("bits")
    @classmethod
    def _four_or_eight(cls, bits: int) -> int:
        if bits not in (4, 8):
            raise ValueError(f"should be 4 or 8, got {bits}")
        return bits

    @model_validator(mode="after")
    def _whole_bytes(self) -> Self:
        if self.window % self.per_byte:
            raise ValueError(f"window should be even at 4 bits, got {self.window}")
        return self

    @property
    def per_byte(self) -> int:
        return 8 // self.bits

    @property
    def window_bytes(self) -> int:
        return self.window // self.per_byte

    @property
    def lowest(self) -> int:
        return -(1 << (self.bits - 1))

    @property
    def highest(self) -> int:
        return (1 << (self.bits - 1)) - 1

    def check(self, settings: VoltSettings) -> None:
        if not self.lowest <= settings.constant <= self.highest:
            raise SettingsError(f"constant: {settings.constant} does not fit in {self.bits} bits")
